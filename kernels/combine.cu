// The reconstruction weights, in place: a thread reads one sample of every channel and writes one of every sub-band.
#include "complex.cuh"

constexpr int MOST_CHANNELS = 16;

extern "C" __global__ void combine(float2* spectra, const float2* weights, int channels, long long bins, int samples) {
    const long long at = flat_index(), pitch = bins * samples;
    if (at >= pitch) return;
    const float2* matrix = weights + at / samples * channels * channels;
    float2 values[MOST_CHANNELS];
#pragma unroll
    for (int channel = 0; channel < MOST_CHANNELS; ++channel)
        values[channel] = channel < channels ? spectra[channel * pitch + at] : zero();
    for (int band = 0; band < channels; ++band) {
        float2 total = zero();
#pragma unroll
        for (int channel = 0; channel < MOST_CHANNELS; ++channel)
            if (channel < channels) total = total + matrix[band * channels + channel] * values[channel];
        spectra[band * pitch + at] = total;
    }
}
