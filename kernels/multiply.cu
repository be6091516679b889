// Everything that lies between two transforms, in place and in one pass: phases, gains, a taper and a filter.
#include "complex.cuh"
#include "factor.cuh"

extern "C" __global__ void multiply(
    float2* data, const float2* taper, int taper_length, const float* taper_offset, const float* taper_scale,
    const float* taper_coordinate, const float2* filter, int has_filter,
    const unsigned long long* row_phase, const unsigned long long* column_phase,
    const float2* row_gain, const float2* column_gain, int terms, int rows, int columns) {
    const Factor factor{row_phase, column_phase, row_gain, column_gain, terms, rows, columns};
    const int top = tile_top(columns), column = tile_left(columns) + threadIdx.x;
    if (column >= columns) return;
    for (int row = top + threadIdx.y; row < min(top + TILE, rows); row += TILE_ROWS_AT_ONCE) {
        const long long at = (long long)row * columns + column;
        float2 value = factor.times(data[at], row, column);
        if (taper_length > 0) {
            const float place = fmaf(taper_scale[row], taper_coordinate[column], taper_offset[row]);
            value = value * taper[(int)fminf(fmaxf(place, 0.0f), (float)(taper_length - 1))];
        }
        data[at] = has_filter ? value * filter[at] : value;
    }
}
