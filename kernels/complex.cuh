// complex64 as float2. The kernels need no toolkit headers, so they compile with NVRTC alone.

__device__ inline float2 operator+(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }
__device__ inline float2 operator-(float2 a, float2 b) { return make_float2(a.x - b.x, a.y - b.y); }
__device__ inline float2 operator*(float2 a, float b) { return make_float2(a.x * b, a.y * b); }
__device__ inline float2 operator*(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}
__device__ inline float2 conjugate(float2 a) { return make_float2(a.x, -a.y); }
__device__ inline float power(float2 a) { return a.x * a.x + a.y * a.y; }
__device__ inline float2 zero() { return make_float2(0.0f, 0.0f); }

// exp(2j pi turns)
__device__ inline float2 phasor(float turns) {
    float2 result;
    sincospif(2.0f * turns, &result.y, &result.x);
    return result;
}

// The element of a flat launch that this thread makes.
__device__ inline long long flat_index() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }
