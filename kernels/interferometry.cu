// Conjugate product, flat-earth removal and averaging, fused.
#include "complex.cuh"

extern "C" __global__ void interferogram(
    const float2* __restrict__ primary, const float2* __restrict__ secondary, const float2* flattening, long long pitch,
    int looks_down, int looks_across, float2* __restrict__ result, long long rows, int columns) {
    const long long at = flat_index(), row = at / columns;
    if (row >= rows) return;
    float2 total = zero();
    for (int down = 0; down < looks_down; ++down)
        for (int across = 0; across < looks_across; ++across) {
            const long long column = at % columns * looks_across + across, pixel = (row * looks_down + down) * pitch + column;
            total = total + primary[pixel] * conjugate(secondary[pixel]) * flattening[column];
        }
    result[at] = total * (1.0f / ((float)looks_down * (float)looks_across));
}

// Windows are cut short at the borders of the image.
extern "C" __global__ void coherence(
    const float2* __restrict__ primary, const float2* __restrict__ secondary, const float2* flattening,
    int window_down, int window_across, float* __restrict__ result, long long rows, int columns) {
    const long long at = flat_index();
    if (at >= rows * columns) return;
    const int top = (int)(at / columns) - window_down / 2, left = (int)(at % columns) - window_across / 2;
    float2 product = zero();
    float first = 0.0f, second = 0.0f;
    for (int row = max(top, 0); row < min(top + window_down, (int)rows); ++row)
        for (int column = max(left, 0); column < min(left + window_across, columns); ++column) {
            const float2 one = primary[(long long)row * columns + column], other = secondary[(long long)row * columns + column];
            product = product + one * conjugate(other) * flattening[column];
            first += power(one), second += power(other);
        }
    const float scale = sqrtf(first) * sqrtf(second);
    result[at] = scale > 0.0f ? fminf(sqrtf(power(product * (1.0f / scale))), 1.0f) : 0.0f;
}
