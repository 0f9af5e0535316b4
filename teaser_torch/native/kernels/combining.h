/* Weighted sums of centred bags, such as a step's gradient: Features.combine. */

#pragma once

#include "counting.h"

enum { FEW_CLASSES = 4 };

/* `by_class` and `by_row` are both the coefficients, padded with zeros to whole tiles.
 * In `by_row` the classes are padded to whole vectors. `totals` is the sum over the rows. */
typedef struct {
    bag_source source;
    tensor by_class, by_row, totals, mean, combined;
} combining;

/* One extractor at one snapshot, with all its tiles counted. */
typedef struct {
    const bag_plan *plan;
    int64_t snapshot;
    uint64_t used;   /* as in a tally, for all tiles */
    void *tallies;   /* (tile) */
    floats *factors; /* (tile) */
    floats *spare;   /* room for either way of adding */
    float *combined; /* its first word for the first class */
} piece;

/* With the series in the lanes, a word's sums stay in registers through all tiles. */
INLINE void add_by_series(const piece *own, int n_classes) {
    const bag_plan *plan = own->plan;
    const combining *job = (const combining *)plan->source;
    const float *by_class = job->by_class.f32 + own->snapshot * job->by_class.stride[0];
    for (int64_t tile = 0; tile < plan->n_tiles; tile++)
        UNROLLED (c, n_classes)
            own->spare[tile * n_classes + c] =
                load(by_class + (c * plan->n_tiles + tile) * LANES) * own->factors[tile];
    FOR_EACH_USED (word, own, plan->n_spellings) {
        floats sums[FEW_CLASSES] = {0};
        for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
            floats roots = twice_root(nth_tally(plan, own->tallies, tile)->counts[word]);
            UNROLLED (c, n_classes) sums[c] += roots * own->spare[tile * n_classes + c];
        }
        UNROLLED (c, n_classes)
            own->combined[c * job->combined.size[2] + word] += sum_of_lanes(sums[c]);
    }
}

/* sums[word][class] += a tile's bags, times its (series, class) coefficients. */
INLINE void add_tile(const tally *own, int64_t n_spellings, floats factors, const float *by_row,
                     int64_t n_vectors, floats *roots, floats *sums) {
    FOR_EACH_USED (word, own, n_spellings) roots[word] = twice_root(own->counts[word]);
    for (int64_t vector = 0; vector < n_vectors; vector++) {
        floats pull[LANES];
        UNROLLED (lane, LANES)
            pull[lane] = load(by_row + (lane * n_vectors + vector) * LANES) * factors[lane];
        FOR_EACH_USED (word, own, n_spellings) {
            const float *bag = (const float *)(roots + word);
            floats halves[2] = {sums[word * n_vectors + vector]};
            UNROLLED (lane, LANES) halves[lane % 2] += bag[lane] * pull[lane];
            sums[word * n_vectors + vector] = halves[0] + halves[1];
        }
    }
}

/* With the classes in the lanes, which is quicker for many. */
static void add_by_classes(const piece *own) {
    const bag_plan *plan = own->plan;
    const combining *job = (const combining *)plan->source;
    int64_t n_spellings = plan->n_spellings, n_padded = job->by_row.size[2], n = n_padded / LANES;
    const float *by_row = job->by_row.f32 + own->snapshot * job->by_row.stride[0];
    floats *sums = own->spare + n_spellings;
    FOR_EACH_USED (word, own, n_spellings)
        for (int64_t vector = 0; vector < n; vector++) sums[word * n + vector] = (floats){0};
    for (int64_t tile = 0; tile < plan->n_tiles; tile++)
        add_tile(nth_tally(plan, own->tallies, tile), n_spellings, own->factors[tile],
                 by_row + tile * LANES * n_padded, n, own->spare, sums);
    for (int64_t c = 0; c < job->combined.size[1]; c++) {
        float *to = own->combined + c * job->combined.size[2];
        FOR_EACH_USED (word, own, n_spellings)
            to[word] += ((const float *)sums)[word * n_padded + c];
    }
}

static void start_from_mean(const piece *own, const float *mean) {
    const combining *job = (const combining *)own->plan->source;
    int64_t n_classes = job->combined.size[1], n_spellings = own->plan->n_spellings;
    for (int64_t c = 0; c < n_classes; c++) {
        float *to = own->combined + c * job->combined.size[2];
        float factor = -job->totals.f32[own->snapshot * n_classes + c];
        int64_t word = 0;
        for (; word + LANES <= n_spellings; word += LANES)
            store(to + word, factor * load(mean + word));
        for (; word < n_spellings; word++) to[word] = factor * mean[word];
    }
}

static void combine_extractor(const void *argument, int64_t index, void *scratch) {
    const bag_plan *plan = argument;
    const combining *job = (const combining *)plan->source;
    int64_t n_classes = job->combined.size[1], first_word = index * plan->n_spellings;
    piece own = {plan, .tallies = memset(scratch, 0, plan->n_tiles * tally_bytes(plan))};
    own.factors = (floats *)nth_tally(plan, scratch, plan->n_tiles);
    own.spare = own.factors + plan->n_tiles;
    for (; own.snapshot < plan->n_snapshots; own.snapshot++) {
        own.combined = job->combined.f32 + own.snapshot * job->combined.stride[0] + first_word;
        start_from_mean(&own, job->mean.f32 + own.snapshot * job->mean.stride[0] + first_word);
        if (job->source.ends.i64[own.snapshot] < span_of(&job->source, index)) continue;
        for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
            tally *counted = nth_tally(plan, scratch, tile);
            own.factors[tile] = count_stretch(plan, index, own.snapshot, tile, counted);
            own.used |= counted->used;
        }
        if (n_classes == 2)
            add_by_series(&own, 2);
        else if (n_classes == 3)
            add_by_series(&own, 3);
        else if (n_classes == FEW_CLASSES)
            add_by_series(&own, FEW_CLASSES);
        else
            add_by_classes(&own);
    }
}

/* It counts the words again, which is quicker than reading bags from memory. */
status KERNEL(combine_bags)(const combining *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->combined.size[2], &plan);
    int64_t n_padded = job->by_row.size[2], n_classes = job->combined.size[1];
    if (job->by_row.size[1] != plan.n_tiles * LANES || n_padded % LANES || n_padded < n_classes ||
        n_classes < 2)
        result = OUT_OF_RANGE;
    int64_t n_vectors =
        plan.n_tiles * (1 + FEW_CLASSES) + plan.n_spellings * (1 + n_padded / LANES);
    int64_t n_bytes = plan.n_tiles * tally_bytes(&plan) + n_vectors * sizeof(floats);
    if (result == DONE)
        result =
            run_tasks(&job->source.threads, combine_extractor, &plan, plan.n_extractors, n_bytes);
    free(plan.states);
    return result;
}
