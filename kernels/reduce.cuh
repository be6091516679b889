// Reductions over a block of THREADS threads. Every thread must call them, and every thread gets the result.

constexpr int THREADS = 256;

__device__ float block_sum(float value) {
    __shared__ float partial[THREADS];
    partial[threadIdx.x] = value;
    __syncthreads();
    for (int half = THREADS / 2; half > 0; half /= 2) {
        if ((int)threadIdx.x < half) partial[threadIdx.x] += partial[threadIdx.x + half];
        __syncthreads();
    }
    const float total = partial[0];
    __syncthreads();
    return total;
}

// Of equal values the lowest index wins, as in numpy.
__device__ int block_argmax(float value, int index) {
    __shared__ float values[THREADS];
    __shared__ int indices[THREADS];
    const int me = threadIdx.x;
    values[me] = value, indices[me] = index;
    __syncthreads();
    for (int half = THREADS / 2; half > 0; half /= 2) {
        if (me < half && (values[me + half] > values[me] || (values[me + half] == values[me] && indices[me + half] < indices[me])))
            values[me] = values[me + half], indices[me] = indices[me + half];
        __syncthreads();
    }
    const int best = indices[0];
    __syncthreads();
    return best;
}
