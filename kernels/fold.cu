// Window, dechirp and fold: a thread sums the rows of one sub-aperture and frequency that share a slot.
#include "complex.cuh"

extern "C" __global__ void fold(
    const float2* __restrict__ block, const float* centres, const float* curvature, const float* slope,
    const float* window, int steps, int reach, int length, int sub_apertures,
    float2* __restrict__ result, long long lines, int frequencies) {
    const long long at = flat_index(), line = at / frequencies;
    if (line >= lines) return;
    const int frequency = at % frequencies, number = line % sub_apertures, slot = line / sub_apertures;
    const float centre = centres[(long long)number * frequencies + frequency];
    const int first = (int)floorf(centre) + 1 - reach;
    float2 total = zero();
    for (int row = first + (slot - first % length + length) % length; row < first + 2 * reach; row += length) {
        const float t = (float)row - centre, place = fabsf(t) * (float)steps;
        const int below = (int)place;
        const float weight = window[below] + (window[below + 1] - window[below]) * (place - (float)below);
        const float2 chirp = phasor((curvature[frequency] * t - slope[number]) * t);
        total = total + block[(long long)row * frequencies + frequency] * chirp * weight;
    }
    result[at] = total;
}
