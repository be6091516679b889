// Copy a block while padding, cropping, rotating and multiplying it, with or without a transposition.
// Target (row, column) takes the source element that the two maps name; -1 in either gives zero.
#include "complex.cuh"
#include "factor.cuh"

extern "C" __global__ void move_straight(
    const float2* __restrict__ source, long long source_pitch, const int* row_map, const int* column_map,
    float2* __restrict__ target, long long target_pitch, long long target_start,
    const unsigned long long* row_phase, const unsigned long long* column_phase,
    const float2* row_gain, const float2* column_gain, int terms, int rows, int columns) {
    const Factor factor{row_phase, column_phase, row_gain, column_gain, terms, rows, columns};
    const int top = tile_top(columns), column = tile_left(columns) + threadIdx.x;
    if (column >= columns) return;
    const int from_column = column_map[column];
    for (int row = top + threadIdx.y; row < min(top + TILE, rows); row += TILE_ROWS_AT_ONCE) {
        const int from_row = row_map[row];
        float2 value = zero();
        if (from_row >= 0 && from_column >= 0)
            value = factor.times(source[from_row * source_pitch + from_column], row, column);
        target[target_start + row * target_pitch + column] = value;
    }
}

extern "C" __global__ void move_transposed(
    const float2* __restrict__ source, long long source_pitch, const int* row_map, const int* column_map,
    float2* __restrict__ target, long long target_pitch, long long target_start,
    const unsigned long long* row_phase, const unsigned long long* column_phase,
    const float2* row_gain, const float2* column_gain, int terms, int rows, int columns) {
    // Both the read and the write run along memory; the spare column keeps the turn free of bank conflicts.
    __shared__ float2 tile[TILE][TILE + 1];
    const Factor factor{row_phase, column_phase, row_gain, column_gain, terms, rows, columns};
    const int top = tile_top(columns), left = tile_left(columns);
    const int from_row = top + (int)threadIdx.x < rows ? row_map[top + threadIdx.x] : -1;
    for (int across = threadIdx.y; across < TILE; across += TILE_ROWS_AT_ONCE) {
        const int from_column = left + across < columns ? column_map[left + across] : -1;
        const bool inside = from_row >= 0 && from_column >= 0;
        tile[across][threadIdx.x] = inside ? source[from_column * source_pitch + from_row] : zero();
    }
    __syncthreads();
    const int column = left + threadIdx.x;
    if (column >= columns) return;
    for (int row = top + threadIdx.y; row < min(top + TILE, rows); row += TILE_ROWS_AT_ONCE)
        target[target_start + row * target_pitch + column] = factor.times(tile[threadIdx.x][row - top], row, column);
}
