// Backprojection: a block makes a tile of 256 pixels, `across` of them to a row.
#include "complex.cuh"
#include "sight.cuh"

// Beyond this many turns from the reference, float32 would cost more than a milliradian.
constexpr float MOST_TURNS = 2500.0f;

extern "C" __global__ void backproject(
    const float2* __restrict__ profiles, int length, const double* antennas, int pulses,
    double first, double per_sample, double turns_per_metre, const float* beam,
    const double* row_points, const double* column_points, int across, float2* image, int rows, int columns) {
    __shared__ Sight sights[THREADS];
    const int down = THREADS / across, tiles_across = (columns + across - 1) / across;
    const int top = blockIdx.x / tiles_across * down, left = blockIdx.x % tiles_across * across;
    const int row = top + threadIdx.x / across, column = left + threadIdx.x % across;
    const bool inside = row < rows && column < columns;
    const double* middle_row = row_points + 3 * (long long)min(top + down / 2, rows - 1);
    const double* middle_column = column_points + 3 * (long long)min(left + across / 2, columns - 1);
    const double* own_row = row_points + 3 * (long long)min(row, rows - 1);
    const double* own_column = column_points + 3 * (long long)min(column, columns - 1);
    const double x = own_row[0] + own_column[0], y = own_row[1] + own_column[1], z = own_row[2] + own_column[2];
    const double x0 = middle_row[0] + middle_column[0], y0 = middle_row[1] + middle_column[1];
    const double z0 = middle_row[2] + middle_column[2];
    const float u = (float)(x - x0), v = (float)(y - y0), w = (float)(z - z0);
    const float turns = (float)turns_per_metre, samples = (float)per_sample;
    const bool scattered = sqrtf(u * u + v * v + w * w) * turns > MOST_TURNS;

    float2 total = zero();
    for (int start = 0; start < pulses; start += THREADS) {
        const int count = min(THREADS, pulses - start);
        const double* run = antennas + 4 * (long long)start;
        if ((int)threadIdx.x < count) {
            const double* antenna = run + 4 * threadIdx.x;
            sights[threadIdx.x] = sight_of(x0, y0, z0, antenna, first + antenna[3], per_sample, turns_per_metre);
        }
        __syncthreads();
        for (int pulse = 0; inside && pulse < count; ++pulse) {
            Sight sight = sights[pulse];
            float beyond = 0.0f, ahead = sight.x + u;
            if (scattered) {
                sight = sight_of(x, y, z, run + 4 * pulse, first + run[4 * pulse + 3], per_sample, turns_per_metre);
                ahead = sight.x;
            } else {
                beyond = sight.beyond(u, v, w);
            }
            const float weight = beam_weight(beam, ahead / (sight.range + beyond));
            if (weight == 0.0f) continue;
            const float2* profile = profiles + (long long)(start + pulse) * length;
            const float2 value = spline(profile, length, sight.sample, sight.fraction + beyond * samples);
            total = total + value * weight * phasor(sight.turn + beyond * turns);
        }
        __syncthreads();
    }
    if (inside) image[(long long)row * columns + column] = image[(long long)row * columns + column] + total;
}
