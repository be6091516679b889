// The covariance between channels in each Doppler bin and range segment; a block to each of those and each pair.
#include "complex.cuh"
#include "reduce.cuh"

extern "C" __global__ void covariance(
    const float2* __restrict__ spectra, int channels, int bins, int samples, int segments, float2* result) {
    const int one = blockIdx.x / channels % channels, other = blockIdx.x % channels;
    if (other > one) return;
    const int cell = blockIdx.x / (channels * channels), width = samples / segments;
    const long long start = (long long)(cell / segments) * samples + cell % segments * width, pitch = (long long)bins * samples;
    float2 total = zero();
    for (int k = threadIdx.x; k < width; k += THREADS)
        total = total + spectra[one * pitch + start + k] * conjugate(spectra[other * pitch + start + k]);
    const float real = block_sum(total.x) / (float)width, imaginary = block_sum(total.y) / (float)width;
    if (threadIdx.x == 0) {
        float2* matrix = result + (long long)cell * channels * channels;
        matrix[other * channels + one] = make_float2(real, -imaginary);
        matrix[one * channels + other] = make_float2(real, imaginary);
    }
}
