// PSAP's medium images. A block owns 256 points of one column, in every medium image, so nothing needs an atomic.
#include "complex.cuh"
#include "sight.cuh"

// `result` starts as zeros.
extern "C" __global__ void merge_beams(
    const float2* __restrict__ coarse, int beams, int length, const double* antennas, int sub_apertures,
    double first, double per_sample, double turns_per_metre, float per_beam,
    const double* column_x, double first_y, double y_spacing, const float* weights, const double* centres,
    float2* result, int images, int columns, int count) {
    __shared__ Sight sights[THREADS];
    __shared__ float first_sines[THREADS];
    const int tiles = (count + THREADS - 1) / THREADS, column = blockIdx.x / tiles;
    const int left = blockIdx.x % tiles * THREADS, point = left + threadIdx.x, middle = (left + min(left + THREADS, count)) / 2;
    const double x = column_x[column], y = first_y + middle * y_spacing;
    const float v = (float)(point - middle) * (float)y_spacing, turns = (float)turns_per_metre, samples = (float)per_sample;
    const long long own = (long long)column * count + point, pitch = (long long)columns * count;

    for (int start = 0; start < sub_apertures; start += THREADS) {
        const int run = min(THREADS, sub_apertures - start);
        if ((int)threadIdx.x < run) {
            const double* antenna = antennas + 4 * (start + threadIdx.x);
            sights[threadIdx.x] = sight_of(x, y, 0.0, antenna, first, per_sample, turns_per_metre);
            first_sines[threadIdx.x] = (float)antenna[3];
        }
        __syncthreads();
        for (int index = 0; point < count && index < run; ++index) {
            const Sight sight = sights[index];
            const float beyond = sight.beyond(0.0f, v, 0.0f);
            const float place = (sight.x / (sight.range + beyond) - first_sines[index]) * per_beam;
            if (!(place > -1.0f && place < (float)beams)) continue;
            const int below = min(max((int)floorf(place), 0), beams - 2), number = start + index;
            float2 value = zero();
            for (int beam = below; beam <= below + 1; ++beam) {
                const float2* profile = coarse + ((long long)beam * sub_apertures + number) * length;
                const float share = saturated(1.0f - fabsf(place - (float)beam));
                value = value + spline(profile, length, sight.sample, sight.fraction + beyond * samples) * share;
            }
            value = value * phasor(sight.turn + beyond * turns);
            for (int image = 0; image < images; ++image) {
                const float weight = weights[image * sub_apertures + number];
                if (weight != 0.0f) result[image * pitch + own] = result[image * pitch + own] + value * weight;
            }
        }
        __syncthreads();
    }
    for (int start = 0; start < images; start += THREADS) {
        const int run = min(THREADS, images - start);
        if ((int)threadIdx.x < run)
            sights[threadIdx.x] = sight_of(x, y, 0.0, centres + 3 * (start + threadIdx.x), 0.0, 0.0, turns_per_metre);
        __syncthreads();
        for (int index = 0; point < count && index < run; ++index) {
            const float turn = sights[index].turn + sights[index].beyond(0.0f, v, 0.0f) * turns;
            result[(start + index) * pitch + own] = result[(start + index) * pitch + own] * phasor(-turn);
        }
        __syncthreads();
    }
}
