/* What the runtime's files share. Programs include teaser.h. */

#ifndef TEASER_PRIVATE_H
#define TEASER_PRIVATE_H

#include <float.h>
#include <math.h>

#include "teaser.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile the runtime without -ffast-math and -Ofast: it marks missing values with NAN."
#endif
#if DBL_MANT_DIG < 53
#error "The runtime needs a double of 64 bits."
#endif
/* That flag would round every constant, and the preprocessor cannot see it. */
typedef char teaser_compile_without_fsingle_precision_constant[sizeof 1.0 == 8 ? 1 : -1];

/* Python's library also gets these functions for AVX2. Their results are the same. */
#if defined(TEASER_SOURCE_DIGEST) && defined(__x86_64__) && defined(__GLIBC__) &&                  \
    !defined(__clang__)
#define TEASER_HOT __attribute__((target_clones("avx2", "default"), flatten))
#else
#define TEASER_HOT
#endif

#if defined(__GNUC__) || defined(_MSC_VER)
#define TEASER_RESTRICT __restrict
#else
#define TEASER_RESTRICT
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

static inline int32_t teaser_n_words(const teaser_words *words) {
    return words->n_groups * words->group_size << words->word_length;
}

/* A source's value at a time. Before its first point and after its last, a series holds that one.
 */
static inline double teaser_source_at(teaser_prefix prefix, int32_t source, int32_t time) {
    const int32_t n = prefix.n_channels, held = teaser_max(0, teaser_min(time, prefix.length - 1));
    const double *point = prefix.values + (size_t)held * n;
    if (source < n) return point[source];
    return time > 0 && time == held ? point[source - n] - point[source - 2 * n] : 0;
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

/* Notes what to subtract from each channel that has its first value here. */
static inline void teaser_find_origin(const teaser_conditioning *conditioning, const double *point,
                                      int32_t n_channels, double *origin) {
    for (int32_t c = 0; c < n_channels; c++)
        if (isnan(origin[c]) && !isnan(point[c]))
            origin[c] = conditioning->is_relative ? point[c] : conditioning->mean[c];
}

/* A missing value repeats the one in `before`, or reads 0 if that is null. */
static inline void teaser_condition(const teaser_conditioning *conditioning, const double *point,
                                    int32_t n_channels, const double *origin, const double *before,
                                    double *values) {
    for (int32_t c = 0; c < n_channels; c++)
        if (point && !isnan(point[c]))
            values[c] =
                teaser_clamp((point[c] - origin[c]) / conditioning->scale[c], conditioning->limit);
        else
            values[c] = before ? before[c] : 0;
}

/* Follows a value near 0, and its logarithm far from it. */
static inline float teaser_tame(double value) {
    const float bounded = (float)teaser_clamp(value, 1e30);
    return copysignf(logf(fabsf(bounded) + 1), bounded);
}

/* Loops over whole lanes come first, so that compilers can use vector instructions. */
#define TEASER_LANES 16
#define TEASER_DEFINE_DOT(name, weight_type)                                                       \
    static inline float name(const weight_type *weights, const float *features, int32_t n) {       \
        float sums[TEASER_LANES] = {0}, rest = 0;                                                  \
        for (; n >= TEASER_LANES; n -= TEASER_LANES) {                                             \
            TEASER_UNROLL                                                                          \
            for (int i = 0; i < TEASER_LANES; i++) sums[i] += (float)weights[i] * features[i];     \
            weights += TEASER_LANES;                                                               \
            features += TEASER_LANES;                                                              \
        }                                                                                          \
        for (int i = 0; i < n; i++) rest += (float)weights[i] * features[i];                       \
        for (int i = 0; i < 8; i++) sums[i] += sums[i + 8];                                        \
        for (int i = 0; i < 4; i++) sums[i] += sums[i + 4];                                        \
        return (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;                                   \
    }
TEASER_DEFINE_DOT(teaser_dot_exact, float)
TEASER_DEFINE_DOT(teaser_dot_rounded, int8_t)

/* The product of `n` features with the weights from `first` on. */
static inline float teaser_dot(teaser_weights weights, size_t first, const float *features,
                               int32_t n) {
    return weights.exact ? teaser_dot_exact(weights.exact + first, features, n)
                         : teaser_dot_rounded(weights.rounded + first, features, n);
}

static inline void teaser_scale_roots(const float *TEASER_RESTRICT squares, float scale, int32_t n,
                                      float *TEASER_RESTRICT roots) {
    for (; n >= TEASER_LANES; n -= TEASER_LANES, squares += TEASER_LANES, roots += TEASER_LANES)
        for (int i = 0; i < TEASER_LANES; i++) roots[i] = sqrtf(squares[i]) * scale;
    for (int i = 0; i < n; i++) roots[i] = sqrtf(squares[i]) * scale;
}

/* Adds `weight` to the [extractor][word] count of each word that ends at the prefix's last point.
 * measures: [source][2], the unit and the origin of relative groups.
 * rows: scratch for `max_rows` values. */
void teaser_count_words(const teaser_words *words, teaser_prefix prefix, const float *measures,
                        float weight, float *rows, float *counts);

/* A classifier's [summary] standardised summaries at a snapshot. A shorter prefix holds its last
 * value. */
void teaser_summarise(const teaser_slave *slave, teaser_prefix prefix, int32_t snapshot,
                      float *summaries);

/* The [class] probabilities at a snapshot, from the [extractor][word] counts of `length` points.
 * The summaries may be overwritten. */
void teaser_predict(const teaser_slave *slave, int32_t snapshot, int32_t length,
                    const float *counts, float *summaries, double *probabilities);

/* Brings the sum behind a running mean up to date. Tiny sums become 0, since denormals are slow. */
static inline double teaser_fade(double *sum, double keep, double value) {
    const double faded = keep * *sum + (1 - keep) * value;
    return *sum = fabs(faded) > 1e-200 ? faded : 0;
}

/* The parts of a detector's state behind its views. A total is the sum behind a running mean of 1.
 */
typedef struct {
    double *totals;     /* [memory + 1] the background's last */
    double *recent;     /* [memory][signal][channel] sums */
    double *background; /* [signal][channel] sums */
    double *cells;      /* [tick][contrasted signal][channel] the newest last */
    double *contrasts;  /* [value, square][stretch][contrasted signal][channel] sums */
    double *mean;       /* [signal][channel] the background's means */
    double *scratch;    /* [signal][channel] */
    float *usual;       /* [signal][channel] the background's energies, and its deviation first */
} teaser_past;

/* Adds the cell of the stride at the prefix's end to the past. Returns whether that swamps the
 * background. */
int teaser_remember(const teaser_detector *model, teaser_prefix prefix, const teaser_past *past);

/* The features of each view. Only the contrast changes the past. `age` is the ticks so far. */
void teaser_view_spectrum(const teaser_detector *model, const teaser_past *past, float *features);
void teaser_view_contrast(const teaser_detector *model, const teaser_past *past, int64_t age,
                          float *features);
void teaser_view_level(const teaser_detector *model, const teaser_past *past, float *features);

#ifdef __cplusplus
}
#endif

#endif
