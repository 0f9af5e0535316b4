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

/* sums[word][class] += bag[word] * by_class[class], with the series in the lanes. */
INLINE void add_by_series(const tally *own, int64_t n_spellings, floats factors,
                          const float *by_class, int64_t class_stride, int n_classes,
                          floats *sums) {
    floats pull[FEW_CLASSES];
    UNROLLED (c, n_classes) pull[c] = load(by_class + c * class_stride) * factors;
    FOR_EACH_USED (word, own, n_spellings) {
        floats roots = twice_root(own->counts[word]);
        UNROLLED (c, n_classes) sums[word * n_classes + c] += roots * pull[c];
    }
}

/* The same summed over the series, with the classes in the lanes. That is quicker for many. */
INLINE void add_by_classes(const tally *own, int64_t n_spellings, floats factors,
                           const float *by_row, int64_t n_vectors, floats *roots, floats *sums) {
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

/* The vectors of sums that each word has. */
static int64_t sums_per_word(const combining *job) {
    return job->combined.size[1] <= FEW_CLASSES ? job->combined.size[1]
                                                : job->by_row.size[2] / LANES;
}

static void write_sums(const bag_plan *plan, int64_t index, int64_t snapshot, const floats *sums) {
    const combining *job = (const combining *)plan->source;
    int64_t n_classes = job->combined.size[1], first_word = index * plan->n_spellings;
    int64_t n = sums_per_word(job);
    const float *mean = job->mean.f32 + snapshot * job->mean.stride[0] + first_word;
    for (int64_t c = 0, row = snapshot * n_classes; c < n_classes; c++, row++) {
        float *to = job->combined.f32 + row * job->combined.size[2] + first_word;
        float total = job->totals.f32[row];
        for (int64_t word = 0; word < plan->n_spellings; word++) {
            const floats *own = sums + word * n;
            float sum = n_classes <= FEW_CLASSES ? sum_of_lanes(own[c]) : ((const float *)own)[c];
            to[word] = sum - total * mean[word];
        }
    }
}

static void combine_extractor(const void *argument, int64_t index, void *scratch) {
    const bag_plan *plan = argument;
    const combining *job = (const combining *)plan->source;
    int64_t n_spellings = plan->n_spellings, n_classes = job->combined.size[1];
    int64_t n_rows = plan->n_tiles * LANES, n_sums = sums_per_word(job);
    memset(scratch, 0, plan->n_tiles * tally_bytes(plan));
    floats *roots = (floats *)nth_tally(plan, scratch, plan->n_tiles), *sums = roots + n_spellings;

    for (int64_t snapshot = 0; snapshot < plan->n_snapshots; snapshot++) {
        memset(sums, 0, n_spellings * n_sums * sizeof(floats));
        bool has_words = span_of(&job->source, index) <= job->source.ends.i64[snapshot];
        for (int64_t tile = 0; has_words && tile < plan->n_tiles; tile++) {
            tally *own = nth_tally(plan, scratch, tile);
            floats factors = count_stretch(plan, index, snapshot, tile, own);
            const float *by_class =
                job->by_class.f32 + snapshot * n_classes * n_rows + tile * LANES;
            const float *by_row =
                job->by_row.f32 + (snapshot * n_rows + tile * LANES) * job->by_row.size[2];
            if (n_classes == 2)
                add_by_series(own, n_spellings, factors, by_class, n_rows, 2, sums);
            else if (n_classes == 3)
                add_by_series(own, n_spellings, factors, by_class, n_rows, 3, sums);
            else if (n_classes == FEW_CLASSES)
                add_by_series(own, n_spellings, factors, by_class, n_rows, FEW_CLASSES, sums);
            else
                add_by_classes(own, n_spellings, factors, by_row, n_sums, roots, sums);
        }
        write_sums(plan, index, snapshot, sums);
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
    int64_t n_bytes = plan.n_tiles * tally_bytes(&plan) +
                      plan.n_spellings * (1 + sums_per_word(job)) * sizeof(floats);
    if (result == DONE)
        result =
            run_tasks(&job->source.threads, combine_extractor, &plan, plan.n_extractors, n_bytes);
    free(plan.states);
    return result;
}
