/* From values to words: ops/signals.py and ops/spelling.py, a tile at a time. */

#pragma once

#include "tiles.h"
#include "vectors.h"

enum {
    MAX_LETTERS = 12, /* a filter's row has so many, and those beyond the word's length are 0 */
    MOST_AT_ONCE = 6  /* letters by 2 vectors: with their operands they fill 16 registers */
};

typedef struct {
    pool threads;
    tensor values, lengths, rows, extractors, filters, sums, words;
    int64_t word_length, start, stop;
} spelling;

/* A tile's signals as (signal, time, lane), from the time `first` on. */
typedef struct {
    float *signals;
    int64_t first, n_times;
} signal_table;

static signal_table table_for(const spelling *job, void *scratch) {
    const extractor *extractors = job->extractors.data;
    int64_t reach = 1;
    for (int64_t i = 0; i < job->extractors.size[0] && extractors[i].span <= job->stop; i++)
        reach = larger(reach, extractors[i].span);
    int64_t first = larger(0, job->start + 1 - reach);
    return (signal_table){scratch, first, job->stop + OVERRUN - first};
}

INLINE float *signal_at(signal_table table, int64_t signal, int64_t time) {
    return table.signals + (signal * table.n_times + time - table.first) * LANES;
}

/* One source of one series, and from `start` on its running mean and deviation. */
static void fill_source(const spelling *job, signal_table table, int64_t series, int lane,
                        int64_t source) {
    int64_t n_channels = job->values.size[1], n_sources = 2 * n_channels;
    const double *values = job->values.f64 + series * job->values.stride[0] +
                           source % n_channels * job->values.stride[1];
    double *kept = job->sums.f64 + series * job->sums.stride[0] + source;
    double sum = 0, sum_of_squares = 0;
    for (int64_t time = table.first; time < job->stop; time++) {
        double x = source < n_channels ? values[time] : values[time] - values[larger(time - 1, 0)];
        signal_at(table, source, time)[lane] = x;
        if (time < job->start) continue;
        sum += x;
        sum_of_squares += x * x;
        double mean = (sum + kept[0]) / (time + 1);
        double variance = (sum_of_squares + kept[n_sources]) / (time + 1) - mean * mean;
        signal_at(table, n_sources + source, time)[lane] = mean;
        signal_at(table, 2 * n_sources + source, time)[lane] = variance < 0 ? 0 : sqrt(variance);
    }
    kept[0] += sum;
    kept[n_sources] += sum_of_squares;
}

INLINE void add_row(floats sums[][2], int n_letters, const float *filter, const float *signal) {
    floats first = load(signal), second = load(signal + LANES);
    UNROLLED (letter, n_letters) {
        sums[letter][0] += filter[letter] * first;
        sums[letter][1] += filter[letter] * second;
    }
}

/* Puts `n_letters` letters, from `first_letter` on, into the words of the times in [from, to).
 * A step takes two times. */
INLINE void spell_letters(signal_table table, const extractor *window, const float *filter,
                          int first_letter, int n_letters, int64_t from, int64_t to,
                          uint16_t *words) {
    const float *unit = signal_at(table, window->unit, from);
    const float *origin = signal_at(table, window->origin, from);
    const float *source = signal_at(table, window->source, from);
    int64_t n_taps = (window->span - 1) / window->dilation + 1, lag = window->dilation * LANES;
    filter += first_letter;
    for (int64_t at = 0; at < (to - from) * LANES; at += 2 * LANES) {
        floats sums[MOST_AT_ONCE][2];
        UNROLLED (i, n_letters) sums[i][0] = sums[i][1] = (floats){0};
        add_row(sums, n_letters, filter, unit + at);
        add_row(sums, n_letters, filter + MAX_LETTERS, origin + at);
        for (int64_t tap = 0; tap < n_taps; tap++)
            add_row(sums, n_letters, filter + (2 + tap) * MAX_LETTERS, source + at - tap * lag);
        UNROLLED (half, 2) {
            ints word = {0};
            UNROLLED (lane, LANES) word[lane] = lane;
            UNROLLED (i, n_letters) word |= (sums[i][half] > 0) & (LANES << (first_letter + i));
            shorts spelt = __builtin_convertvector(word, shorts), earlier = {0};
            if (first_letter) memcpy(&earlier, words + at + half * LANES, sizeof earlier);
            spelt |= earlier;
            memcpy(words + at + half * LANES, &spelt, sizeof spelt);
        }
    }
}

static void spell_tile(const void *argument, int64_t tile, void *scratch) {
    const spelling *job = argument;
    signal_table table = table_for(job, scratch);
    int64_t n_sources = 2 * job->values.size[1], n_each = table.n_times * LANES, stop = 0;
    memset(scratch, 0, 3 * n_sources * n_each * sizeof(float));
    for (int64_t i = 0; i < n_each; i++) table.signals[3 * n_sources * n_each + i] = 1;
    for (int lane = 0; lane < lanes_used(&job->rows, tile); lane++) {
        int64_t series = series_in(&job->rows, tile, lane);
        for (int64_t source = 0; source < n_sources; source++)
            fill_source(job, table, series, lane, source);
        stop = larger(stop, smaller(job->stop, job->lengths.i64[series]));
    }
    const extractor *window = job->extractors.data;
    for (int64_t i = 0; i < job->extractors.size[0] && window->span <= stop; i++, window++) {
        const float *filter = job->filters.f32 + i * job->filters.stride[0];
        int64_t from = larger(job->start, window->span - 1);
        uint16_t *words = words_of(&job->words, tile, i) + (from - job->start) * LANES;
        if (job->word_length <= 4)
            spell_letters(table, window, filter, 0, 4, from, stop, words);
        else
            spell_letters(table, window, filter, 0, MOST_AT_ONCE, from, stop, words);
        if (job->word_length > MOST_AT_ONCE)
            spell_letters(table, window, filter, MOST_AT_ONCE, MOST_AT_ONCE, from, stop, words);
    }
}

static bool can_spell(const spelling *job, int64_t n_signals) {
    const extractor *window = job->extractors.data;
    for (int64_t i = 0; i < job->extractors.size[0]; i++, window++)
        if (window->span < 1 || window->dilation < 1 ||
            (window->span - 1) / window->dilation + 3 > job->filters.size[1] ||
            smaller(window->unit, smaller(window->origin, window->source)) < 0 ||
            larger(window->unit, larger(window->origin, window->source)) >= n_signals)
            return false;
    return 0 <= job->start && job->start < job->stop && job->stop <= job->values.size[2] &&
           job->filters.size[2] == MAX_LETTERS && job->sums.size[1] == 4 * job->values.size[1] &&
           all_below(&job->rows, job->values.size[0]) &&
           has_room(&job->words, &job->rows, job->stop - job->start);
}

/* Writes the words that end in [start, stop), where a window is whole and the series goes on. */
status KERNEL(spell)(const spelling *job) {
    int64_t n_signals = 6 * job->values.size[1] + 1;
    if (!can_spell(job, n_signals)) return OUT_OF_RANGE;
    int64_t table_bytes = n_signals * table_for(job, NULL).n_times * LANES * sizeof(float);
    return run_tasks(&job->threads, spell_tile, job, job->words.size[0], table_bytes);
}
