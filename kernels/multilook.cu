// Detection and multilooking: the mean power of each box.
#include "complex.cuh"

extern "C" __global__ void multilook(
    const float2* __restrict__ image, long long pitch, int looks_down, int looks_across,
    float* __restrict__ result, long long rows, int columns) {
    const long long at = flat_index(), row = at / columns;
    if (row >= rows) return;
    const float2* box = image + row * looks_down * pitch + at % columns * looks_across;
    float sum = 0.0f;
    for (int down = 0; down < looks_down; ++down)
        for (int across = 0; across < looks_across; ++across) sum += power(box[down * pitch + across]);
    result[at] = sum / ((float)looks_down * (float)looks_across);
}
