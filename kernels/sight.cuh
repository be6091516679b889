// Ranges from an antenna to the pixels of a tile, and lookups in a range profile.
//
// float64 is spent once for each tile and antenna. Each pixel adds a small float32 difference, formed without
// cancellation, which keeps the phase right at orbital ranges.

constexpr int THREADS = 256;
constexpr int WINDOW_TERMS = 8;

struct Sight {
    float x, y, z;   // from the antenna to the tile's reference point
    float range;
    float turn;      // of the carrier there
    float fraction;  // its place in the profile is sample + fraction
    int sample;
    int spare;

    // How much farther a point is that lies (u, v, w) from the reference.
    __device__ float beyond(float u, float v, float w) const {
        const float growth = u * (2.0f * x + u) + v * (2.0f * y + v) + w * (2.0f * z + w);
        return growth / (range + sqrtf(fmaxf(range * range + growth, 0.0f)));
    }
};

__device__ inline Sight sight_of(
    double x, double y, double z, const double* antenna, double first, double per_sample, double turns_per_metre) {
    x -= antenna[0], y -= antenna[1], z -= antenna[2];
    const double range = sqrt(x * x + y * y + z * z + 1e-18), turns = range * turns_per_metre;
    const double place = fmin(fmax((range - first) * per_sample, -1e9), 1e9), sample = floor(place);
    return {(float)x, (float)y, (float)z, (float)range, (float)(turns - rint(turns)), (float)(place - sample), (int)sample, 0};
}

__device__ inline float saturated(float value) { return fminf(fmaxf(value, 0.0f), 1.0f); }

__device__ inline float beam_weight(const float* beam, float sine) {
    const float offset = fabsf(sine - beam[0]);
    if (offset >= beam[1]) return 0.0f;
    const float square = fminf(offset * offset * beam[3], 1.0f);
    float shape = 0.0f;
    for (int term = WINDOW_TERMS - 1; term >= 0; --term) shape = shape * square + beam[4 + term];
    return shape * (0.5f - 0.5f * cospif(saturated((beam[1] - offset) * beam[2])));
}

// The cubic B-spline of a profile at sample + offset.
__device__ inline float2 spline(const float2* profile, int length, int sample, float offset) {
    const float whole = floorf(fminf(fmaxf(offset, -1e9f), 1e9f)), t = offset - whole, u = 1.0f - t;
    const int below = sample + (int)whole;
    if (below < 1 || below >= length - 3) return zero();
    const float fade = saturated((float)(below - 1) + t) * saturated((float)(length - 3 - below) - t) / 6.0f;
    const float2* taps = profile + below - 1;
    return (taps[0] * (u * u * u) + taps[1] * (t * t * (3.0f * t - 6.0f) + 4.0f) +
            taps[2] * (u * u * (3.0f * u - 6.0f) + 4.0f) + taps[3] * (t * t * t)) * fade;
}
