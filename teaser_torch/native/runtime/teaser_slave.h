/* The steps from points to probabilities. This header is private to the runtime. */

#ifndef TEASER_SLAVE_H
#define TEASER_SLAVE_H

#include <float.h>
#include <math.h>

#include "teaser.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile the runtime without -ffast-math and -Ofast: it marks missing values with NAN."
#endif
#if DBL_MANT_DIG < 53
#error "The runtime needs a double of 64 bits."
#endif

/* Python's library also gets these functions for AVX2. Their results are the same. */
#if defined(TEASER_SOURCE_DIGEST) && defined(__x86_64__) && defined(__GLIBC__) &&                  \
    !defined(__clang__)
#define TEASER_HOT __attribute__((target_clones("avx2", "default"), flatten))
#else
#define TEASER_HOT
#endif

/* Keeps a block's sums in registers. */
#if defined(__GNUC__) && __GNUC__ >= 8
#define TEASER_UNROLL _Pragma("GCC unroll 16")
#else
#define TEASER_UNROLL
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The first `length` points of a series, with gaps filled and the offset removed. */
typedef struct {
    const double *values; /* [time][channel] */
    int32_t n_channels;
    int32_t length;
} teaser_prefix;

static inline int32_t teaser_min(int32_t a, int32_t b) { return a < b ? a : b; }

static inline int32_t teaser_max(int32_t a, int32_t b) { return a > b ? a : b; }

static inline double teaser_clamp(double x, double bound) {
    return x > bound ? bound : x < -bound ? -bound : x;
}

static inline int32_t teaser_n_extractors(const teaser_words *words) {
    return words->n_groups * words->group_size;
}

static inline int teaser_can_hold(const void *state, size_t size, size_t needed) {
    return state && size >= needed && (uintptr_t)state % sizeof(double) == 0;
}

/* NAN is valid: it is a missing value. */
static inline int teaser_is_valid(const double *point, int32_t n_channels) {
    for (int32_t c = 0; c < n_channels; c++)
        if (fabs(point[c]) > TEASER_MAX_VALUE) return 0;
    return 1;
}

/* Counts the words that end at the prefix's last point, each as many times as the prefix is long.
 * sums: [source][2], the earlier points' sum and sum of squares, which are brought up to date.
 * rows: scratch for `max_rows` values. */
void teaser_count_words(const teaser_words *words, teaser_prefix prefix, double *sums, float *rows,
                        float *counts);

/* The [summary] standardised summaries at a snapshot. A shorter prefix holds its last value. */
void teaser_summarise(const teaser_slave *slave, teaser_prefix prefix, int32_t snapshot,
                      float *summaries);

/* The [class] probabilities at a snapshot, from the [extractor][word] counts of `length` points. */
void teaser_predict(const teaser_slave *slave, int32_t snapshot, int32_t length,
                    const float *counts, const float *summaries, double *probabilities);

#ifdef __cplusplus
}
#endif

#endif
