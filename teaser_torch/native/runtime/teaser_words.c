/* From the latest points to each extractor's word. */

#include "teaser_private.h"

enum { UNIT, ORIGIN, FIRST_TAP }; /* a group's rows */

/* Reads up to `n_taps` values of a source, newest first, and returns how many there are. */
static int32_t read_taps(teaser_prefix prefix, int32_t source, int32_t dilation, int32_t n_taps,
                         float *taps) {
    const int32_t n = prefix.n_channels;
    const double *values = prefix.values + (source < n ? source : source - n);
    ptrdiff_t at = (ptrdiff_t)(prefix.length - 1) * n;
    const ptrdiff_t step = (ptrdiff_t)dilation * n;
    int32_t tap = 0;
    if (source < n)
        for (; tap < n_taps && at >= 0; at -= step) taps[tap++] = (float)values[at];
    else
        for (; tap < n_taps && at >= 0; at -= step)
            taps[tap++] = at ? (float)(values[at] - values[at - n]) : 0;
    return tap;
}

/* A bit for each letter of a block, from its [row][letter] filters. */
static uint32_t spell_block(const float *filters, const float *rows, int32_t n_rows) {
    static const uint32_t bit[TEASER_BLOCK] = {1,   2,   4,    8,    16,   32,   64,    128,
                                               256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    float sums[TEASER_BLOCK] = {0};
    uint32_t letters = 0;
    for (int32_t row = 0; row < n_rows; row++, filters += TEASER_BLOCK) {
        TEASER_UNROLL
        for (int i = 0; i < TEASER_BLOCK; i++) sums[i] += filters[i] * rows[row];
    }
    for (int i = 0; i < TEASER_BLOCK; i++) letters |= bit[i] & -(uint32_t)(sums[i] > 0);
    return letters;
}

TEASER_HOT void teaser_count_words(const teaser_words *words, teaser_prefix prefix,
                                   const float *measures, float weight, float *rows,
                                   float *counts) {
    const int32_t n_letters = words->word_length, size = words->group_size;
    const int32_t n_blocks = (size * n_letters + TEASER_BLOCK - 1) / TEASER_BLOCK;
    for (int32_t group = 0; group < words->n_groups; group++) {
        const int32_t *extractor = words->extractor + group * size;
        if (words->span[extractor[0]] > prefix.length) continue;
        const int32_t source = words->source[group];
        rows[UNIT] = words->is_relative[group] ? measures[2 * source] : 1;
        rows[ORIGIN] = words->is_relative[group] ? measures[2 * source + 1] : 1;
        const int32_t *block_rows = words->block_rows + group * n_blocks;
        const int32_t n_rows =
            FIRST_TAP + read_taps(prefix, source, words->dilation[group],
                                  block_rows[n_blocks - 1] - FIRST_TAP, rows + FIRST_TAP);
        const float *filters = words->filters + words->first_filter[group];
        uint32_t letters = 0;
        int32_t n_spelt = 0;
        for (int32_t i = 0; i < size && words->span[extractor[i]] <= prefix.length; i++) {
            if (n_spelt < n_letters) {
                letters |= spell_block(filters, rows, teaser_min(*block_rows, n_rows)) << n_spelt;
                filters += *block_rows++ * TEASER_BLOCK;
                n_spelt += TEASER_BLOCK;
            }
            const uint32_t word = letters & ((1u << n_letters) - 1);
            counts[((size_t)extractor[i] << n_letters) + word] += weight;
            letters >>= n_letters;
            n_spelt -= n_letters;
        }
    }
}
