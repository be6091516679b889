// Narrow I and Q to complex64, with a gain for each pulse, so that only the narrow samples cross the bus.
#include "complex.cuh"

template <typename Sample>
__device__ void unpack(const Sample* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    const long long at = flat_index(), pulse = at / count;
    if (pulse < pulses)
        result[at] = make_float2((float)samples[2 * at] - offset, (float)samples[2 * at + 1] - offset) * gain[pulse];
}

extern "C" __global__ void unpack_int8(
    const signed char* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    unpack(samples, gain, offset, result, pulses, count);
}

extern "C" __global__ void unpack_uint8(
    const unsigned char* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    unpack(samples, gain, offset, result, pulses, count);
}

extern "C" __global__ void unpack_int16(
    const short* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    unpack(samples, gain, offset, result, pulses, count);
}

extern "C" __global__ void unpack_uint16(
    const unsigned short* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    unpack(samples, gain, offset, result, pulses, count);
}

extern "C" __global__ void unpack_float32(
    const float* samples, const float* gain, float offset, float2* result, long long pulses, int count) {
    unpack(samples, gain, offset, result, pulses, count);
}
