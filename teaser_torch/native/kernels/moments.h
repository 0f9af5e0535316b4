/* The mean of bags and their centred inner products, for the exact solver: Features.moments.
 *
 * At each snapshot the words that any series has had are centred into a panel, which is then
 * multiplied by itself. Over half of all words occur in no series, and never enter it.
 */

#pragma once

#include "counting.h"

enum {
    BLOCK_ROWS = LANES == 16 ? 8 : 4, /* by 2 vectors: sums that stay in registers */
    BLOCK_WORDS = 192                 /* of 2 tiles stay in the first-level cache */
};

typedef struct {
    bag_source source;
    tensor mean, gram;
} measuring;

/* One snapshot's work. */
typedef struct {
    bag_plan plan;
    int64_t snapshot, n_words;
    void *tallies;   /* (extractor, tile) */
    floats *factors; /* (extractor, tile), 0 in the lanes left over */
    uint64_t *used;  /* (extractor), as in a tally, for all tiles */
    int64_t *first;  /* (extractor) its first word in the panel */
    floats *panel;   /* (tile, word) */
} snapshot_moments;

static floats lanes_in_use(const bag_plan *plan, int64_t tile) {
    floats ones = {0};
    for (int lane = 0; lane < lanes_used(&plan->source->rows, tile); lane++) ones[lane] = 1;
    return ones;
}

static void count_extractor(const void *argument, int64_t index, void *scratch) {
    const snapshot_moments *work = argument;
    const bag_plan *plan = &work->plan;
    int64_t at = index * plan->n_tiles, span = span_of(plan->source, index);
    (void)scratch;
    if (!work->snapshot || plan->source->ends.i64[work->snapshot - 1] < span)
        memset(nth_tally(plan, work->tallies, at), 0, plan->n_tiles * tally_bytes(plan));
    uint64_t used = 0;
    for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
        tally *own = nth_tally(plan, work->tallies, at + tile);
        work->factors[at + tile] = count_stretch(plan, index, work->snapshot, tile, own);
        used |= own->used;
    }
    work->factors[at + plan->n_tiles - 1] *= lanes_in_use(plan, plan->n_tiles - 1);
    work->used[index] = used;
}

static void centre_extractor(const void *argument, int64_t index, void *scratch) {
    const snapshot_moments *work = argument;
    const bag_plan *plan = &work->plan;
    const tensor *means = &((const measuring *)plan->source)->mean;
    float *mean = means->f32 + work->snapshot * means->stride[0] + index * plan->n_spellings;
    floats *sums = memset(scratch, 0, plan->n_spellings * sizeof(floats));
    const tally occurring = {work->used[index]};
    for (int64_t tile = 0, at = index * plan->n_tiles; tile < plan->n_tiles; tile++, at++) {
        const tally *own = nth_tally(plan, work->tallies, at);
        floats *to = work->panel + tile * work->n_words + work->first[index];
        FOR_EACH_USED (word, &occurring, plan->n_spellings)
            sums[word] += *to++ = twice_root(own->counts[word]) * work->factors[at];
    }
    FOR_EACH_USED (word, &occurring, plan->n_spellings)
        mean[word] = sum_of_lanes(sums[word]) / plan->source->rows.size[0];
    for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
        floats *to = work->panel + tile * work->n_words + work->first[index];
        FOR_EACH_USED (word, &occurring, plan->n_spellings) *to++ -= mean[word];
    }
}

/* sums[row][half] += the products of BLOCK_ROWS series with two tiles, over `n` words. */
INLINE void multiply_block(const float *rows, const floats *left, const floats *right, int64_t n,
                           floats (*sums)[2]) {
    floats own[BLOCK_ROWS][2] = {0};
    for (int64_t word = 0; word < n; word++, rows += LANES)
        UNROLLED (row, BLOCK_ROWS) {
            own[row][0] += rows[row] * left[word];
            own[row][1] += rows[row] * right[word];
        }
    UNROLLED (row, BLOCK_ROWS) sums[row][0] += own[row][0], sums[row][1] += own[row][1];
}

/* Two tiles with themselves and all before them. The longest tasks come first. */
static void multiply_tiles(const void *argument, int64_t index, void *scratch) {
    const snapshot_moments *work = argument;
    const tensor *gram = &((const measuring *)work->plan.source)->gram;
    int64_t left = ((work->plan.n_tiles - 1) / 2 - index) * 2, n = gram->size[1];
    int64_t right = smaller(left + 1, work->plan.n_tiles - 1), n_words = work->n_words;
    int64_t n_rows = smaller(n, (right + 1) * LANES);
    floats(*sums)[2] = memset(scratch, 0, (right + 1) * LANES * sizeof *sums);
    for (int64_t word = 0; word < n_words; word += BLOCK_WORDS) {
        const floats *panel = work->panel + word;
        for (int64_t row = 0; row < n_rows; row += BLOCK_ROWS)
            multiply_block((const float *)(panel + row / LANES * n_words) + row % LANES,
                           panel + left * n_words, panel + right * n_words,
                           smaller(BLOCK_WORDS, n_words - word), sums + row);
    }
    float *out = gram->f32 + work->snapshot * gram->stride[0];
    for (int64_t row = 0; row < n_rows; row++)
        for (int64_t column = larger(row, left * LANES); column < n_rows; column++)
            out[row * n + column] = out[column * n + row] =
                ((const float *)sums[row])[column - left * LANES];
}

static status measure_snapshot(snapshot_moments *work) {
    const bag_plan *plan = &work->plan;
    const pool *threads = &plan->source->threads;
    int64_t n_active = n_spanning(plan->source, plan->source->ends.i64[work->snapshot]);
    status result = run_tasks(threads, count_extractor, work, n_active, 0);
    work->n_words = 0;
    for (int64_t index = 0; result == DONE && index < n_active; index++) {
        work->first[index] = work->n_words;
        work->n_words += __builtin_popcountll(work->used[index]) * ((plan->n_spellings + 63) / 64);
    }
    if (result == DONE)
        result = run_tasks(threads, centre_extractor, work, n_active,
                           plan->n_spellings * sizeof(floats));
    if (result == DONE)
        result = run_tasks(threads, multiply_tiles, work, (plan->n_tiles + 1) / 2,
                           plan->n_tiles * LANES * 2 * sizeof(floats));
    return result;
}

/* `mean` must hold zeros, which stay for the words that no series has. */
status KERNEL(bag_moments)(const measuring *job) {
    snapshot_moments work = {0};
    status result = plan_bags(&job->source, 0, job->mean.size[1], &work.plan);
    const bag_plan *plan = &work.plan;
    int64_t n_pairs = plan->n_extractors * plan->n_tiles;
    if (result == DONE && !n_pairs) result = OUT_OF_RANGE;
    work.tallies = aligned_memory(n_pairs * tally_bytes(plan));
    work.factors = aligned_memory(n_pairs * sizeof(floats));
    work.used = aligned_memory(plan->n_extractors * sizeof(uint64_t));
    work.first = aligned_memory(plan->n_extractors * sizeof(int64_t));
    work.panel = aligned_memory(n_pairs * plan->n_spellings * sizeof(floats));
    if (result == DONE && !(work.tallies && work.factors && work.used && work.first && work.panel))
        result = OUT_OF_MEMORY;
    for (; result == DONE && work.snapshot < plan->n_snapshots; work.snapshot++)
        result = measure_snapshot(&work);
    free(work.tallies), free(work.factors), free(work.used), free(work.first), free(work.panel);
    free(plan->states);
    return result;
}
