// The means of |x|, |x|^2 and |x|^4 along each row; a block to a row.
#include "complex.cuh"
#include "reduce.cuh"

extern "C" __global__ void moments(const float2* __restrict__ lines, int length, float* result, int rows) {
    float first = 0.0f, second = 0.0f, fourth = 0.0f;
    for (int k = threadIdx.x; k < length; k += THREADS) {
        const float square = power(lines[(long long)blockIdx.x * length + k]);
        first += sqrtf(square), second += square, fourth += square * square;
    }
    first = block_sum(first), second = block_sum(second), fourth = block_sum(fourth);
    if (threadIdx.x == 0) {
        result[blockIdx.x] = first / (float)length;
        result[(long long)rows + blockIdx.x] = second / (float)length;
        result[2LL * rows + blockIdx.x] = fourth / (float)length;
    }
}
