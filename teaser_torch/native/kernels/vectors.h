/* Vectors of LANES floats, in the extension that gcc and clang share. */

#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

/* For functions whose loop bounds are constants at each call, so that arrays become registers. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t bits __attribute__((vector_size(4 * LANES)));
typedef uint16_t shorts __attribute__((vector_size(2 * LANES)));
typedef floats unaligned_floats __attribute__((aligned(4), may_alias));

INLINE floats load(const float *from) { return *(const unaligned_floats *)from; }

INLINE void store(float *to, floats x) { *(unaligned_floats *)to = x; }

INLINE bits widened(const uint16_t *from) {
    bits wide;
    UNROLLED (lane, LANES) wide[lane] = from[lane];
    return wide;
}

INLINE float sum_of_lanes(floats x) {
    typedef float four __attribute__((vector_size(16)));
    four sum = {x[0], x[1], x[2], x[3]};
    for (int i = 4; i < LANES; i += 4) sum += (four){x[i], x[i + 1], x[i + 2], x[i + 3]};
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* The bits that are set in any lane. */
INLINE uint32_t union_of_lanes(bits x) {
    typedef uint32_t four __attribute__((vector_size(16)));
    four any = {x[0], x[1], x[2], x[3]};
    for (int i = 4; i < LANES; i += 4) any |= (four){x[i], x[i + 1], x[i + 2], x[i + 3]};
    return (any[0] | any[2]) | (any[1] | any[3]);
}

INLINE floats magnitude(floats x) { return (floats)((bits)x & ~(1u << 31)); }

INLINE floats root(floats x) {
    UNROLLED (lane, LANES) x[lane] = sqrtf(x[lane]);
    return x;
}

/* 2 * sqrt(count), for counts that are 0 or at least 1. */
INLINE floats twice_root(floats count) {
#ifdef ROUGH_INVERSE_ROOT
    floats inverse = ROUGH_INVERSE_ROOT(count + 1e-20f), rough = count * inverse;
    return rough * (3 - rough * inverse); /* a Newton step */
#else
    return 2 * root(count);
#endif
}

/* A bit for each lane that is above 0. */
INLINE uint64_t positive_lanes(floats x) {
#ifdef POSITIVE_LANES
    return POSITIVE_LANES(x);
#else
    uint64_t lanes = 0;
    UNROLLED (lane, LANES) lanes |= (uint64_t)(x[lane] > 0) << lane;
    return lanes;
#endif
}

/* The logarithm of finite x >= 1: x = 2^exponent * m with m near 1, and log m by its series. */
INLINE floats logarithm(floats x) {
    const int32_t root_of_half = 0x3f3504f3;
    ints exponent = ((ints)x - root_of_half) >> 23;
    floats m = (floats)((ints)x - exponent * (1 << 23)), z = (m - 1) / (m + 1), z2 = z * z;
    floats series = 2 + z2 * (2.f / 3 + z2 * (2.f / 5 + z2 * (2.f / 7 + z2 * (2.f / 9))));
    return __builtin_convertvector(exponent, floats) * 0.69314718f + z * series;
}

/* Takes whole half turns off the angle, which only flip the signs, and sums Taylor's series. */
INLINE void cosine_and_sine(floats angle, floats *cosine, floats *sine) {
    const float rounder = 0x1.8p23f; /* a sum with it has no fraction, and ends in its parity */
    floats rounded = angle * 0.31830989f + rounder, half_turns = rounded - rounder;
    bits sign = (bits)rounded << 31;
    floats x = angle - half_turns * 3.140625f - half_turns * 9.6765359e-4f, x2 = x * x;
    floats even = 1.f / 40320 - x2 * (1.f / 3628800 - x2 * (1.f / 479001600));
    floats odd = 1.f / 5040 - x2 * (1.f / 362880 - x2 * (1.f / 39916800));
    even = 1 - x2 * (1.f / 2 - x2 * (1.f / 24 - x2 * (1.f / 720 - x2 * even)));
    odd = 1 - x2 * (1.f / 6 - x2 * (1.f / 120 - x2 * odd));
    *cosine = (floats)((bits)even ^ sign);
    *sine = (floats)((bits)(x * odd) ^ sign);
}
