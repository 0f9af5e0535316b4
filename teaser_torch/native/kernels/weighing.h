/* The products of bags with weights: Features.weigh, and advance_bags.
 *
 * No bag is stored. An extractor goes through the snapshots, and its counts are used at each while
 * they are in the cache.
 */

#pragma once

#include "counting.h"

enum {
    MOST_CLASSES = 12, /* in a block, whose sums are in registers */
    CACHE_LINE = 16    /* floats */
};

typedef struct {
    bag_source source;
    tensor weight, counts, products;
    int64_t start;
} weighing;

/* Where the counts of a tile's series are kept between calls. */
INLINE void find_kept(const weighing *job, int64_t index, int64_t tile, float *kept[LANES]) {
    UNROLLED (lane, LANES)
        kept[lane] = job->counts.f32 + index * job->counts.stride[1] +
                     series_in(&job->source.rows, tile, lane) * job->counts.stride[0];
}

static void recall_counts(const bag_plan *plan, int64_t index, int64_t tile, tally *own) {
    float *kept[LANES];
    find_kept((const weighing *)plan->source, index, tile, kept);
    uint64_t used = plan->n_spellings < LANES ? (1ull << plan->n_spellings) - 1 : 0;
    for (int64_t word = 0; word + LANES <= plan->n_spellings; word += LANES) {
        floats sum = {0};
        UNROLLED (lane, LANES) sum += load(kept[lane] + word);
        used |= positive_lanes(sum) << (word & 63);
    }
    own->used = used;
    FOR_EACH_USED (word, own, plan->n_spellings)
        UNROLLED (lane, LANES) own->counts[word][lane] = kept[lane][word];
}

/* The lanes left over go first, so that the series which they repeat overwrites them. */
static void keep_counts(const bag_plan *plan, int64_t index, int64_t tile, const tally *own) {
    float *kept[LANES];
    find_kept((const weighing *)plan->source, index, tile, kept);
    FOR_EACH_USED (word, own, plan->n_spellings)
        UNROLLED (i, LANES) kept[LANES - 1 - i][word] = own->counts[word][LANES - 1 - i];
}

/* Weights are copied as (block of classes, word / 64, class, word % 64). In place, their rows lie a
 * multiple of 4 KiB apart, and would push each other out of the cache. */
INLINE int64_t in_block(int64_t word, int64_t c) {
    return (word & ~63) * MOST_CLASSES + c * 64 + (word & 63);
}

static int64_t block_size(const bag_plan *plan) {
    return MOST_CLASSES * larger(64, plan->n_spellings);
}

static void copy_weights(const bag_plan *plan, int64_t index, int64_t snapshot, float *copy) {
    const tensor *weight = &((const weighing *)plan->source)->weight;
    const float *row = weight->f32 + snapshot * weight->stride[0] + index * plan->n_spellings;
    for (int64_t c = 0; c < weight->size[1]; c++, row += weight->stride[1]) {
        float *block = copy + c / MOST_CLASSES * block_size(plan);
        if (plan->n_spellings < CACHE_LINE)
            memcpy(block + in_block(0, c % MOST_CLASSES), row, plan->n_spellings * sizeof(float));
        for (int64_t word = 0; word + CACHE_LINE <= plan->n_spellings; word += CACHE_LINE) {
            memcpy(block + in_block(word, c % MOST_CLASSES), row + word,
                   CACHE_LINE * sizeof(float));
            if (snapshot + 1 < plan->n_snapshots)
                __builtin_prefetch(row + weight->stride[0] + word);
        }
    }
}

/* Adds to the products of a block's first `n_classes` classes, working on `width` of them. */
INLINE void weigh_block(const tally *own, int64_t n_spellings, floats factors, const float *block,
                        int width, int64_t n_classes, float *products, int64_t class_stride) {
    floats sums[MOST_CLASSES];
    UNROLLED (c, width) sums[c] = (floats){0};
    for (int64_t first = 0; first < n_spellings; first += 64, block += in_block(64, 0))
        FOR_EACH_USED (word, own, 1) {
            floats roots = twice_root(own->counts[first + word]);
            UNROLLED (c, width) sums[c] += block[in_block(0, c) + word] * roots;
        }
    UNROLLED (c, width) {
        if (c == n_classes) break;
        store(products + c * class_stride, load(products + c * class_stride) + sums[c] * factors);
    }
}

INLINE void weigh_tally(const bag_plan *plan, const tally *own, floats factors, const float *block,
                        float *products) {
    const weighing *job = (const weighing *)plan->source;
    int64_t n_spellings = plan->n_spellings, stride = job->products.stride[2];
    for (int64_t n = job->weight.size[1]; n > 0; n -= MOST_CLASSES) {
        if (n <= 2)
            weigh_block(own, n_spellings, factors, block, 2, n, products, stride);
        else if (n == 3)
            weigh_block(own, n_spellings, factors, block, 3, n, products, stride);
        else if (n == 4)
            weigh_block(own, n_spellings, factors, block, 4, n, products, stride);
        else if (n <= 8)
            weigh_block(own, n_spellings, factors, block, 8, n, products, stride);
        else
            weigh_block(own, n_spellings, factors, block, MOST_CLASSES, n, products, stride);
        if (n > MOST_CLASSES) block += block_size(plan), products += MOST_CLASSES * stride;
    }
}

static int64_t weighing_bytes(const bag_plan *plan) {
    int64_t n_blocks = ((const weighing *)plan->source)->weight.size[1] / MOST_CLASSES + 1;
    return plan->n_tiles * tally_bytes(plan) + n_blocks * block_size(plan) * sizeof(float);
}

/* The extractors are dealt to the groups in turn, and each group has products of its own. */
static void weigh_group(const void *argument, int64_t group, void *scratch) {
    const bag_plan *plan = argument;
    const weighing *job = (const weighing *)plan->source;
    const int64_t *ends = job->source.ends.i64, *strides = job->products.stride;
    memset(scratch, 0, weighing_bytes(plan));
    float *weight = (float *)nth_tally(plan, scratch, plan->n_tiles);
    float *products = memset(job->products.f32 + group * strides[0], 0, strides[0] * sizeof(float));

    for (int64_t index = group; index < plan->n_extractors; index += job->products.size[0]) {
        int64_t span = span_of(&job->source, index), last = plan->n_snapshots - 1;
        bool has_weights = false; /* all snapshots may share theirs */
        for (int64_t snapshot = 0; snapshot <= last; snapshot++) {
            if (ends[snapshot] < span) continue;
            if (!has_weights || job->weight.stride[0]) copy_weights(plan, index, snapshot, weight);
            has_weights = true;
            for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
                tally *own = nth_tally(plan, scratch, tile);
                if (job->counts.data && snapshot == 0 && span <= plan->start)
                    recall_counts(plan, index, tile, own);
                floats factors = count_stretch(plan, index, snapshot, tile, own);
                weigh_tally(plan, own, factors, weight,
                            products + snapshot * strides[1] + tile * LANES);
                if (snapshot < last) continue;
                if (job->counts.data) keep_counts(plan, index, tile, own);
                clear_tally(plan, own);
            }
        }
    }
}

/* With `counts`, it goes on from them at the time `start`, and updates them. */
status KERNEL(weigh_bags)(const weighing *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, job->start, job->weight.size[2], &plan);
    if ((job->counts.data && job->counts.size[2] != plan.n_spellings) ||
        job->products.size[3] != plan.n_tiles * LANES)
        result = OUT_OF_RANGE;
    if (result == DONE && plan.n_tiles)
        result = run_tasks(&job->source.threads, weigh_group, &plan, job->products.size[0],
                           weighing_bytes(&plan));
    free(plan.states);
    return result;
}
