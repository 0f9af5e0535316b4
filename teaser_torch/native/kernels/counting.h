/* From words to counts and their roots: ops/bags.py, for the kernels on bags.
 *
 * A prefix has few of the words that an extractor can spell. So a tile notes which words any of its
 * series has had, and only those are ever looked at.
 */

#pragma once

#include <float.h>

#include "tiles.h"
#include "vectors.h"

/* How the arguments of those kernels begin. */
typedef struct {
    pool threads;
    tensor words, lengths, rows, extractors, ends;
} bag_source;

/* A tile at a snapshot. */
typedef struct {
    float n_points[LANES], n_active[LANES]; /* the points counted, and the extractors with a word */
    int64_t seen[LANES], least_seen;
} tile_state;

/* What the tasks of a kernel share. The words begin at the time `start`. */
typedef struct {
    const bag_source *source;
    tile_state *states; /* (snapshot, tile) */
    int64_t start, n_tiles, n_snapshots, n_extractors, n_spellings;
} bag_plan;

/* The counts of one extractor in one tile. Where bit b of `used` is 0, so are the counts of the
 * words b, b + 64, b + 128 and so on. */
typedef struct {
    uint64_t used;
    floats counts[]; /* (word) */
} tally;

#define FOR_EACH_USED(word, tally, n_spellings)                                                    \
    for (int64_t base_ = 0, word; base_ < (n_spellings); base_ += 64)                              \
        for (uint64_t left_ = (tally)->used; left_ && (word = base_ + __builtin_ctzll(left_), 1);  \
             left_ &= left_ - 1)

static inline int64_t tally_bytes(const bag_plan *plan) {
    return sizeof(tally) + plan->n_spellings * sizeof(floats);
}

static inline tally *nth_tally(const bag_plan *plan, void *tallies, int64_t n) {
    return (tally *)((char *)tallies + n * tally_bytes(plan));
}

INLINE void clear_tally(const bag_plan *plan, tally *own) {
    FOR_EACH_USED (word, own, plan->n_spellings) own->counts[word] = (floats){0};
    own->used = 0;
}

static inline int64_t span_of(const bag_source *source, int64_t index) {
    return ((const extractor *)source->extractors.data)[index].span;
}

/* How many extractors have a word after so many points. */
static int64_t n_spanning(const bag_source *source, int64_t n_points) {
    int64_t low = 0, high = source->extractors.size[0];
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (span_of(source, middle) <= n_points)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static tile_state state_at(const bag_source *source, int64_t tile, int64_t end) {
    tile_state state = {.least_seen = end};
    for (int lane = 0; lane < LANES; lane++) {
        int64_t seen = smaller(end, source->lengths.i64[series_in(&source->rows, tile, lane)]);
        bool is_alike = lane && seen == state.seen[lane - 1];
        state.n_active[lane] = is_alike ? state.n_active[lane - 1] : n_spanning(source, seen);
        state.n_points[lane] = state.seen[lane] = seen;
        state.least_seen = smaller(state.least_seen, seen);
    }
    return state;
}

/* Checks the arguments, for bags of `n_words`. The caller frees `plan->states`. */
static status plan_bags(const bag_source *source, int64_t start, int64_t n_words, bag_plan *plan) {
    int64_t n_tiles = source->words.size[0], n_snapshots = source->ends.size[0];
    int64_t n_extractors = source->extractors.size[0];
    int64_t n_spellings = n_words / larger(1, n_extractors);
    *plan = (bag_plan){source, NULL, start, n_tiles, n_snapshots, n_extractors, n_spellings};
    if (!are_increasing(start, &source->ends, INT64_MAX) ||
        !has_room(&source->words, &source->rows, source->ends.i64[n_snapshots - 1] - start) ||
        !all_below(&source->rows, source->lengths.size[0]))
        return OUT_OF_RANGE;
    if (!(plan->states = malloc(n_snapshots * n_tiles * sizeof(tile_state) + 1)))
        return OUT_OF_MEMORY;
    for (int64_t i = 0; i < n_snapshots * n_tiles; i++)
        plan->states[i] = state_at(source, i % n_tiles, source->ends.i64[i / n_tiles]);
    return DONE;
}

/* Adds the words that are new at a snapshot; one that ends at point t counts t times. The series
 * take turns, because a series repeats its words, and each increment would wait for the last.
 *
 * Returns each series' factor on `twice_root` of its counts.
 */
INLINE floats count_stretch(const bag_plan *plan, int64_t index, int64_t snapshot, int64_t tile,
                            tally *own) {
    const bag_source *source = plan->source;
    const tile_state *state = plan->states + snapshot * plan->n_tiles + tile;
    int64_t span = span_of(source, index), end = source->ends.i64[snapshot];
    floats n = load(state->n_points);
    floats total = (n - (float)(span - 1)) * (n + (float)span) / 2 * load(state->n_active);
    floats factors = 0.5f / root(magnitude(total) + FLT_MIN); /* without words, any will do */

    int64_t time = larger(span - 1, snapshot ? source->ends.i64[snapshot - 1] : plan->start);
    const uint16_t *words = words_of(&source->words, tile, index) + (time - plan->start) * LANES;
    float *counts = (float *)own->counts;
    float point = time + 1;
    bits low = {0}, high = {0}; /* the halves of `used`, for each lane */
    for (int64_t whole = smaller(end, state->least_seen); time < whole;
         time++, point++, words += LANES) {
        __builtin_prefetch(words + 8 * LANES);
        UNROLLED (lane, LANES) counts[words[lane]] += point;
        bits word = widened(words) / LANES, bit = 1u << (word & 31),
             is_low = (bits)((word & 32) == 0);
        low |= bit & is_low, high |= bit & ~is_low;
    }
    uint64_t used = own->used | union_of_lanes(low) | (uint64_t)union_of_lanes(high) << 32;
    for (; time < end; time++, point++, words += LANES)
        for (int lane = 0; lane < LANES; lane++)
            if (time < state->seen[lane])
                counts[words[lane]] += point, used |= 1ull << (words[lane] / LANES & 63);
    own->used = used;
    return factors;
}
