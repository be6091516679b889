// Eight-tap interpolation along rows. Positions are fixed point: whole sub-sample steps above bit 24.
#include "complex.cuh"

extern "C" __global__ void stretch(
    const float2* __restrict__ source, int source_columns, const long long* first, const long long* step,
    const float* kernel, int fraction_bits, float2* __restrict__ target, long long rows, int columns) {
    const long long at = flat_index(), row = at / columns;
    if (row >= rows) return;
    const long long position = (first[row] + step[row] * (at % columns)) >> 24;
    const long long start = (position >> fraction_bits) - 3;
    const float* weights = kernel + 8 * (position & ((1 << fraction_bits) - 1));
    float2 sum = zero();
    for (int tap = 0; tap < 8; ++tap)
        if (start + tap >= 0 && start + tap < source_columns)
            sum = sum + source[row * source_columns + start + tap] * weights[tap];
    target[at] = sum;
}
