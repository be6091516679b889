// A factor made of row and column tables, and the 32 x 32 tiles in which blocks of 32 x 8 threads apply it.
//
// Each phase term is a product of two 64-bit integers whose low 64 bits are a fraction of a turn. Overflow is the
// reduction to one turn, so phases of millions of turns stay exact to 1e-6 with no float64 on the device.

constexpr int TILE = 32;
constexpr int TILE_ROWS_AT_ONCE = 8;

struct Factor {
    const unsigned long long* row_phase;     // [term, row]
    const unsigned long long* column_phase;  // [term, column]
    const float2* row_gain;
    const float2* column_gain;
    int terms;  // -1: no factor at all
    int rows;
    int columns;

    __device__ float2 times(float2 value, int row, int column) const {
        if (terms < 0) return value;
        value = value * (row_gain[row] * column_gain[column]);
        if (terms == 0) return value;
        unsigned long long turns = 0;
        for (int term = 0; term < terms; ++term)
            turns += row_phase[(long long)term * rows + row] * column_phase[(long long)term * columns + column];
        return value * phasor((float)(int)(turns >> 32) * 2.3283064365386963e-10f);
    }
};

__device__ inline int tile_top(int columns) { return blockIdx.x / ((columns + TILE - 1) / TILE) * TILE; }
__device__ inline int tile_left(int columns) { return blockIdx.x % ((columns + TILE - 1) / TILE) * TILE; }
