/* Bags, their products with weights, and the gradient of those: model/words/counting.py.
 *
 * Each kernel takes an extractor through the snapshots, and uses its piece of the bags while that
 * is in the cache. Only `write_bags` stores it.
 */

#pragma once

#include "counting.h"

/* ---- Writing the bags ---- */

typedef struct {
    bag_source source;
    tensor bags;
} writing;

static void write_tile(const void *argument, int64_t tile, void *scratch) {
    const bag_plan *plan = argument;
    const tensor *bags = &((const writing *)plan->source)->bags;
    int n_lanes = lanes_used(&plan->source->rows, tile);
    tally *own = memset(scratch, 0, tally_bytes(plan));
    for (int64_t index = 0; index < plan->n_extractors; index++) {
        for (int64_t snapshot = 0; snapshot < plan->n_snapshots; snapshot++) {
            if (plan->source->ends.i64[snapshot] < span_of(plan->source, index)) continue;
            floats factors = count_stretch(plan, index, snapshot, tile, own);
            float *piece = bags->f32 + tile * LANES * bags->stride[0] + snapshot * bags->stride[1] +
                           index * plan->n_spellings;
            FOR_EACH_USED(word, own, plan->n_spellings) {
                floats roots = twice_root(own->counts[word]) * factors;
                for (int lane = 0; lane < n_lanes; lane++)
                    piece[lane * bags->stride[0] + word] = roots[lane];
            }
        }
        clear_tally(plan, own);
    }
}

/* The bags must hold zeros, most of which stay. */
status KERNEL(write_bags)(const writing *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->bags.size[2], &plan);
    if (result == DONE)
        result =
            run_tasks(&job->source.threads, write_tile, &plan, plan.n_tiles, tally_bytes(&plan));
    free(plan.states);
    return result;
}

/* ---- The products of the bags with weights ---- */

enum { MOST_CLASSES = 12 }; /* in a block, whose sums are in registers */

typedef struct {
    bag_source source;
    tensor weight, counts, products;
    int64_t start;
} weighing;

/* Where the counts of a tile's series are kept between calls. */
INLINE void find_kept(const weighing *job, int64_t index, int64_t tile, float *kept[LANES]) {
    UNROLLED for (int lane = 0; lane < LANES; lane++) kept[lane] =
        job->counts.f32 + index * job->counts.stride[1] +
        series_in(&job->source.rows, tile, lane) * job->counts.stride[0];
}

static void recall_counts(const bag_plan *plan, int64_t index, int64_t tile, tally *own) {
    float *kept[LANES];
    find_kept((const weighing *)plan->source, index, tile, kept);
    uint64_t used = plan->n_spellings < LANES ? (1ull << plan->n_spellings) - 1 : 0;
    for (int64_t word = 0; word + LANES <= plan->n_spellings; word += LANES) {
        floats sum = {0};
        UNROLLED for (int lane = 0; lane < LANES; lane++) sum += load(kept[lane] + word);
        used |= positive_lanes(sum) << (word & 63);
    }
    own->used = used;
    FOR_EACH_USED(word, own, plan->n_spellings)
    UNROLLED for (int lane = 0; lane < LANES; lane++) own->counts[word][lane] = kept[lane][word];
}

/* The lanes left over go first, so that the series which they repeat overwrites them. */
static void keep_counts(const bag_plan *plan, int64_t index, int64_t tile, const tally *own) {
    float *kept[LANES];
    find_kept((const weighing *)plan->source, index, tile, kept);
    FOR_EACH_USED(word, own, plan->n_spellings)
    UNROLLED for (int lane = LANES - 1; lane >= 0; lane--) kept[lane][word] =
        own->counts[word][lane];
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
        if (plan->n_spellings < 16)
            memcpy(block + in_block(0, c % MOST_CLASSES), row, plan->n_spellings * sizeof(float));
        for (int64_t word = 0; word + 16 <= plan->n_spellings;
             word += 16) { /* a line of the cache */
            memcpy(block + in_block(word, c % MOST_CLASSES), row + word, 16 * sizeof(float));
            if (snapshot + 1 < plan->n_snapshots)
                __builtin_prefetch(row + weight->stride[0] + word);
        }
    }
}

/* Adds to the products of a block's first `n_classes` classes, working on `width` of them. */
INLINE void weigh_block(const tally *own, int64_t n_spellings, floats factors, const float *block,
                        int width, int64_t n_classes, float *products, int64_t class_stride) {
    floats sums[MOST_CLASSES];
    UNROLLED for (int c = 0; c < width; c++) sums[c] = (floats){0};
    FOR_EACH_USED(word, own, n_spellings) {
        floats roots = twice_root(own->counts[word]);
        const float *weight = block + in_block(word, 0);
        UNROLLED for (int c = 0; c < width; c++) sums[c] += weight[in_block(0, c)] * roots;
    }
    UNROLLED for (int c = 0; c < width; c++, products += class_stride) if (c < n_classes)
        store(products, load(products) + sums[c] * factors);
}

INLINE void weigh_tally(const bag_plan *plan, const tally *own, floats factors, const float *block,
                        float *products) {
    const weighing *job = (const weighing *)plan->source;
    int64_t n_spellings = plan->n_spellings, stride = job->products.stride[2];
    for (int64_t n = job->weight.size[1]; n > 0; n -= MOST_CLASSES) {
        if (n <= 2)
            weigh_block(own, n_spellings, factors, block, 2, n, products, stride);
        else if (n <= 4)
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
        for (int64_t snapshot = 0; snapshot <= last; snapshot++) {
            if (ends[snapshot] < span) continue;
            copy_weights(plan, index, snapshot, weight);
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

/* ---- The gradient of those products with respect to the weights ---- */

enum { FEW_CLASSES = 4 };

/* `by_class` and `by_row` are both the gradient of the products, padded with zeros to whole tiles.
 * In `by_row` the classes are padded to whole vectors. `totals` is the sum over the rows. */
typedef struct {
    bag_source source;
    tensor by_class, by_row, totals, shift, gradient;
} differentiating;

/* sums[word][class] += bag[word] * by_class[class], with the series in the lanes. */
INLINE void add_by_series(const tally *own, int64_t n_spellings, floats factors,
                          const float *by_class, int64_t class_stride, int n_classes,
                          floats *sums) {
    floats pull[FEW_CLASSES];
    UNROLLED for (int c = 0; c < n_classes; c++) pull[c] =
        load(by_class + c * class_stride) * factors;
    FOR_EACH_USED(word, own, n_spellings) {
        floats roots = twice_root(own->counts[word]);
        UNROLLED for (int c = 0; c < n_classes; c++) sums[word * n_classes + c] += roots * pull[c];
    }
}

/* The same summed over the series, with the classes in the lanes. That is quicker for many. */
INLINE void add_by_classes(const tally *own, int64_t n_spellings, floats factors,
                           const float *by_row, int64_t n_vectors, floats *roots, floats *sums) {
    FOR_EACH_USED(word, own, n_spellings) roots[word] = twice_root(own->counts[word]);
    for (int64_t vector = 0; vector < n_vectors; vector++) {
        floats pull[LANES];
        UNROLLED for (int lane = 0; lane < LANES; lane++) pull[lane] =
            load(by_row + (lane * n_vectors + vector) * LANES) * factors[lane];
        FOR_EACH_USED(word, own, n_spellings) {
            const float *bag = (const float *)(roots + word);
            floats even = sums[word * n_vectors + vector], odd = bag[1] * pull[1];
            UNROLLED for (int lane = 0; lane < LANES; lane += 2) even += bag[lane] * pull[lane];
            UNROLLED for (int lane = 3; lane < LANES; lane += 2) odd += bag[lane] * pull[lane];
            sums[word * n_vectors + vector] = even + odd;
        }
    }
}

/* The vectors of sums that each word has. */
static int64_t sums_per_word(const differentiating *job) {
    return job->gradient.size[1] <= FEW_CLASSES ? job->gradient.size[1]
                                                : job->by_row.size[2] / LANES;
}

static void write_gradient(const bag_plan *plan, int64_t index, int64_t snapshot,
                           const floats *sums) {
    const differentiating *job = (const differentiating *)plan->source;
    int64_t n_classes = job->gradient.size[1], first_word = index * plan->n_spellings,
            n = sums_per_word(job);
    const float *shift = job->shift.f32 + snapshot * job->shift.stride[0] + first_word;
    for (int64_t c = 0, row = snapshot * n_classes; c < n_classes; c++, row++) {
        float *to = job->gradient.f32 + row * job->gradient.size[2] + first_word,
              total = job->totals.f32[row];
        for (int64_t word = 0; word < plan->n_spellings; word++) {
            const floats *own = sums + word * n;
            float sum = n_classes <= FEW_CLASSES ? sum_of_lanes(own[c]) : ((const float *)own)[c];
            to[word] = sum + total * shift[word];
        }
    }
}

static void differentiate_extractor(const void *argument, int64_t index, void *scratch) {
    const bag_plan *plan = argument;
    const differentiating *job = (const differentiating *)plan->source;
    int64_t n_spellings = plan->n_spellings, n_classes = job->gradient.size[1];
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
        write_gradient(plan, index, snapshot, sums);
    }
}

/* For bags to which `shift` was added. It counts the words again, which is quicker than reading
 * bags from memory. */
status KERNEL(weight_gradient)(const differentiating *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->gradient.size[2], &plan);
    int64_t n_padded = job->by_row.size[2], n_classes = job->gradient.size[1];
    if (job->by_row.size[1] != plan.n_tiles * LANES || n_padded % LANES || n_padded < n_classes ||
        n_classes < 2)
        result = OUT_OF_RANGE;
    int64_t n_bytes = plan.n_tiles * tally_bytes(&plan) +
                      plan.n_spellings * (1 + sums_per_word(job)) * sizeof(floats);
    if (result == DONE)
        result = run_tasks(&job->source.threads, differentiate_extractor, &plan, plan.n_extractors,
                           n_bytes);
    free(plan.states);
    return result;
}
