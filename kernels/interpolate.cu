// An image between its pixels, from 8 x 8 taps that follow its carrier and the shear of its band.
#include "complex.cuh"

__device__ inline float kernel_at(const float* kernel, int fractions, float fraction, int tap) {
    const float place = fraction * (float)fractions;
    const int below = min((int)place, fractions - 1);
    const float next = below + 1 < fractions ? kernel[8 * (below + 1) + tap] : tap > 0 ? kernel[tap - 1] : 0.0f;
    return kernel[8 * below + tap] + (next - kernel[8 * below + tap]) * (place - (float)below);
}

extern "C" __global__ void interpolate(
    const float2* __restrict__ image, int height, int width, const int* whole, const float* fraction,
    const float* kernel, int fractions, float row_carrier, float column_carrier, float shear,
    float2* __restrict__ result, long long rows, int columns) {
    const long long at = flat_index(), count = rows * columns;
    if (at >= count) return;
    const float down = fraction[at], across = fraction[count + at];
    float2 total = zero();
    for (int tap = 0; tap < 8; ++tap) {
        const int column = whole[count + at] + tap - 3;
        if (column < 0 || column >= width) continue;
        const float gap = across - (float)(tap - 3), moved = down + shear * gap, lift = floorf(moved);
        float2 line = zero();
        for (int step = 0; step < 8; ++step) {
            const int offset = (int)lift + step - 3, row = whole[at] + offset;
            if (row < 0 || row >= height) continue;
            const float2 weight = phasor(row_carrier * (down - (float)offset)) * kernel_at(kernel, fractions, moved - lift, step);
            line = line + image[(long long)row * width + column] * weight;
        }
        total = total + line * phasor(column_carrier * gap) * kernel_at(kernel, fractions, across, tap);
    }
    result[at] = total;
}
