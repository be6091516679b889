// The covariance between channels in each Doppler bin and range segment; a warp to each entry of each matrix.
#include "complex.cuh"

constexpr int WARP = 32, ENTRIES = 8;

extern "C" __global__ void covariance(
    const float2* __restrict__ spectra, int channels, int bins, int samples, int segments, float2* result) {
    __shared__ float2 partial[ENTRIES][WARP];
    const long long entry = (long long)blockIdx.x * ENTRIES + threadIdx.y, cell = entry / (channels * channels);
    const int one = entry / channels % channels, other = entry % channels, width = samples / segments;
    const bool wanted = cell < (long long)bins * segments && other <= one;
    const long long start = cell / segments * samples + cell % segments * width, pitch = (long long)bins * samples;
    float2 total = zero();
    for (int k = threadIdx.x; wanted && k < width; k += WARP)
        total = total + spectra[one * pitch + start + k] * conjugate(spectra[other * pitch + start + k]);
    partial[threadIdx.y][threadIdx.x] = total;
    __syncthreads();
    if (wanted && threadIdx.x == 0) {
        for (int lane = 1; lane < WARP; ++lane) total = total + partial[threadIdx.y][lane];
        float2* matrix = result + cell * channels * channels;
        matrix[other * channels + one] = make_float2(total.x / width, -total.y / width);
        matrix[one * channels + other] = make_float2(total.x / width, total.y / width);
    }
}
