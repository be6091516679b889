// A banded matrix times a block: each row of the result is a weighted run of rows.
#include "complex.cuh"

extern "C" __global__ void mix_rows(
    const float2* __restrict__ block, const int* first, const float2* weights, int taps,
    float2* __restrict__ result, long long rows, int columns) {
    const long long at = flat_index(), row = at / columns;
    if (row >= rows) return;
    const float2* source = block + (long long)first[row] * columns + at % columns;
    float2 sum = zero();
    for (int tap = 0; tap < taps; ++tap) sum = sum + source[(long long)tap * columns] * weights[row * taps + tap];
    result[at] = sum;
}
