/* From words to bags, and to their products with weights: model/words/bags.py and counting.py.
 *
 * All three kernels walk one extractor of one tile through the snapshots. At each they count the
 * new words and take the roots of the counts, and use that piece of the bags while it is in the
 * first-level cache. Only `write_bags` stores it.
 */

#pragma once

#include <float.h>

#include "tiles.h"
#include "vectors.h"

enum {
    SHARED_WEIGHT_BYTES = 2 << 20, /* all tiles use so much of the weights before any goes on */
    FEWEST_SHARED = 16             /* extractors; after each such group, vectors are summed up */
};

/* How the three kernels' arguments begin. */
typedef struct {
    pool threads;
    tensor words, lengths, rows, extractors, ends, shift;
} bag_source;

/* A tile at a snapshot. */
typedef struct {
    float n_points[TILE], n_active[TILE]; /* the points counted, and the extractors with a word */
    int64_t seen[TILE], least_seen;
} tile_state;

/* What the tasks of a kernel share. */
typedef struct {
    const bag_source *source;
    const void *job;
    tile_state *states; /* (tile, snapshot) */
    int64_t start, n_tiles, n_snapshots, n_extractors, n_spellings;
    int64_t first_extractor, last_extractor; /* those being weighed; the last is exclusive */
} bag_plan;

/* One extractor of one tile, at a snapshot. */
typedef struct {
    const bag_plan *plan;
    int64_t tile, index, span, snapshot;
    float *counts[TILE];
} bag_walk;

static int64_t n_spanning(const tensor *extractors, int64_t n_points) {
    int64_t low = 0, high = extractors->size[0];
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (((const extractor *)extractors->data)[middle].span <= n_points)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static tile_state state_at(const bag_source *source, int64_t tile, int64_t end) {
    tile_state state = {.least_seen = end};
    for (int lane = 0; lane < TILE; lane++) {
        int64_t seen = smaller(end, source->lengths.i64[series_in(&source->rows, tile, lane)]);
        bool is_alike = lane && seen == state.seen[lane - 1];
        state.n_active[lane] =
            is_alike ? state.n_active[lane - 1] : n_spanning(&source->extractors, seen);
        state.n_points[lane] = state.seen[lane] = seen;
        state.least_seen = smaller(state.least_seen, seen);
    }
    return state;
}

/* Checks the arguments for words from the time `start` on. The caller frees `plan->states`. */
static status plan_bags(const bag_source *source, int64_t start, int64_t n_words, bag_plan *plan) {
    int64_t n_tiles = source->words.size[0], n_snapshots = source->ends.size[0];
    int64_t n_extractors = source->extractors.size[0];
    int64_t n_spellings = n_extractors ? n_words / n_extractors : 0;
    *plan = (bag_plan){source,      source,       NULL,        start, n_tiles,
                       n_snapshots, n_extractors, n_spellings, 0,     0};
    if (!n_spellings || n_spellings % LANES || !are_increasing(start, &source->ends, INT64_MAX) ||
        !has_room(&source->words, &source->rows, source->ends.i64[n_snapshots - 1] - start) ||
        !all_below(&source->rows, source->lengths.size[0]))
        return OUT_OF_RANGE;
    if (!(plan->states = malloc(n_tiles * n_snapshots * sizeof(tile_state) + 1)))
        return OUT_OF_MEMORY;
    for (int64_t i = 0; i < n_tiles * n_snapshots; i++)
        plan->states[i] = state_at(source, i / n_snapshots, source->ends.i64[i % n_snapshots]);
    return DONE;
}

/* At the extractor's first snapshot with a word, and with nothing in the (lane, word) counts. */
INLINE bag_walk start_walk(const bag_plan *plan, int64_t tile, int64_t index, float *counts) {
    const extractor *extractors = plan->source->extractors.data;
    bag_walk walk = {plan, tile, index, extractors[index].span, 0, {0}};
    while (walk.snapshot < plan->n_snapshots && plan->source->ends.i64[walk.snapshot] < walk.span)
        walk.snapshot++;
    UNROLLED for (int lane = 0; lane < TILE; lane++) walk.counts[lane] =
        counts + lane * plan->n_spellings;
    return walk;
}

/* Adds the words since the previous snapshot; one that ends at point t counts t times. The series
 * take turns, because a series repeats its words, and each increment would wait for the last. */
INLINE void count_stretch(const bag_walk *walk, const tile_state *state) {
    const bag_source *source = walk->plan->source;
    int64_t start = walk->plan->start, end = source->ends.i64[walk->snapshot];
    int64_t time = walk->snapshot ? source->ends.i64[walk->snapshot - 1] : start;
    time = larger(time, walk->span - 1);
    const uint16_t *word =
        words_of(&source->words, walk->tile, walk->index) + (time - start) * TILE;
    for (; time < state->least_seen; time++, word += TILE)
        UNROLLED for (int lane = 0; lane < TILE; lane++) walk->counts[lane][word[lane]] +=
            (float)(time + 1);
    for (; time < end; time++, word += TILE)
        UNROLLED for (int lane = 0; lane < TILE; lane++) if (time < state->seen[lane])
            walk->counts[lane][word[lane]] += (float)(time + 1);
}

/* Counts up to the walk's snapshot, and writes the extractor's (lane, word) piece of the bags. */
INLINE void next_piece(const bag_walk *walk, float *piece) {
    const bag_plan *plan = walk->plan;
    const tile_state *state = plan->states + walk->tile * plan->n_snapshots + walk->snapshot;
    int64_t n_spellings = plan->n_spellings;
    float span = walk->span, scales[TILE];
    for (int lane = 0; lane < TILE; lane++) { /* Tally.scales; without a word, any factor will do */
        float n = state->n_points[lane];
        float total = (n - span + 1) * (n + span) / 2 * state->n_active[lane];
        scales[lane] = 1 / sqrtf(fabsf(total) + FLT_MIN);
    }
    count_stretch(walk, state);
    const tensor *shift = &plan->source->shift;
    const float *shifts =
        shift->f32 + walk->snapshot * shift->stride[0] + walk->index * n_spellings;
    UNROLLED for (int first = 0; first < TILE; first += 4) for (int64_t word = 0;
                                                                word < n_spellings; word += LANES) {
        floats own_shift = load(shifts + word);
        UNROLLED for (int lane = first; lane < first + 4; lane++)
            store(piece + lane * n_spellings + word,
                  scaled_root(load(walk->counts[lane] + word), scales[lane], own_shift));
    }
}

/* ---- Writing the bags ---- */

typedef struct {
    bag_source source;
    tensor bags;
} writing;

static void write_tile(const void *argument, int64_t tile, void *scratch) {
    const bag_plan *plan = argument;
    const tensor *bags = &((const writing *)plan->job)->bags;
    int64_t n_spellings = plan->n_spellings;
    float *counts = scratch, *piece = counts + TILE * n_spellings;
    for (int64_t index = 0; index < plan->n_extractors; index++) {
        memset(counts, 0, TILE * n_spellings * sizeof(float));
        bag_walk walk = start_walk(plan, tile, index, counts);
        for (; walk.snapshot < plan->n_snapshots; walk.snapshot++) {
            next_piece(&walk, piece);
            float *to = bags->f32 + walk.snapshot * bags->stride[1] + index * n_spellings;
            for (int lane = 0; lane < lanes_used(&plan->source->rows, tile); lane++)
                memcpy(to + (tile * TILE + lane) * bags->stride[0], piece + lane * n_spellings,
                       n_spellings * sizeof(float));
        }
    }
}

/* Leaves alone the words of extractors that a snapshot is too short for. */
status KERNEL(write_bags)(const writing *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->bags.size[2], &plan);
    int64_t scratch_bytes = 2 * TILE * plan.n_spellings * sizeof(float);
    if (result == DONE)
        result = run_tasks(&job->source.threads, write_tile, &plan, plan.n_tiles, scratch_bytes);
    free(plan.states);
    return result;
}

/* ---- The products of the bags with weights ---- */

typedef struct {
    bag_source source;
    tensor weight, counts, products;
    int64_t start;
} weighing;

/* sums[class][lane] += weight[class] * piece[lane], still as vectors, for 4 lanes at a time. */
INLINE void weigh_piece(const float *piece, int64_t n_spellings, const float *weight,
                        int64_t class_stride, int n_classes, floats *sums) {
    for (int first = 0; first < TILE; first += 4, piece += 4 * n_spellings) {
        floats block[3][4];
        UNROLLED for (int c = 0; c < n_classes; c++) UNROLLED for (int i = 0; i < 4; i++)
            block[c][i] = sums[c * TILE + first + i];
        for (int64_t word = 0; word < n_spellings; word += LANES)
            UNROLLED for (int i = 0; i < 4; i++) UNROLLED for (int c = 0; c < n_classes; c++)
                block[c][i] +=
                load(weight + c * class_stride + word) * load(piece + i * n_spellings + word);
        UNROLLED for (int c = 0; c < n_classes; c++) UNROLLED for (int i = 0; i < 4; i++)
            sums[c * TILE + first + i] = block[c][i];
    }
}

INLINE void prefetch(const float *from, int64_t n_floats) {
    for (int64_t i = 0; i < n_floats; i += 16) __builtin_prefetch(from + i);
}

static void weigh_tile(const void *argument, int64_t tile, void *scratch) {
    const bag_plan *plan = argument;
    const weighing *job = plan->job;
    const tensor *weight = &job->weight, *kept = &job->counts, *rows = &job->source.rows;
    int64_t n_spellings = plan->n_spellings, n_classes = weight->size[1],
            stride = weight->stride[1];
    int n_lanes = lanes_used(rows, tile);
    float *counts = scratch, *piece = counts + TILE * n_spellings;
    floats *sums = (floats *)(piece + TILE * n_spellings); /* (snapshot, class, lane) */
    memset(sums, 0, plan->n_snapshots * n_classes * TILE * sizeof(floats));

    for (int64_t index = plan->first_extractor; index < plan->last_extractor; index++) {
        if (!kept->data || n_lanes < TILE) memset(counts, 0, TILE * n_spellings * sizeof(float));
        bag_walk walk = start_walk(plan, tile, index, counts);
        UNROLLED for (int lane = 0; lane < TILE; lane++) {
            if (!kept->data || lane >= n_lanes) continue;
            int64_t series = series_in(rows, tile, lane);
            walk.counts[lane] = kept->f32 + series * kept->stride[0] + index * kept->stride[1];
            if (index + 1 < plan->n_extractors)
                prefetch(walk.counts[lane] + kept->stride[1], n_spellings);
        }
        for (; walk.snapshot < plan->n_snapshots; walk.snapshot++) {
            const float *own =
                weight->f32 + walk.snapshot * weight->stride[0] + index * n_spellings;
            for (int64_t c = 0; c < smaller(3, n_classes); c++)
                prefetch(own + c * stride, n_spellings);
            next_piece(&walk, piece);
            for (int64_t c = 0; c < n_classes; c += 3) {
                for (int64_t next = c + 3; next < smaller(c + 6, n_classes); next++)
                    prefetch(own + next * stride, n_spellings);
                floats *to = sums + (walk.snapshot * n_classes + c) * TILE;
                if (n_classes - c >= 3)
                    weigh_piece(piece, n_spellings, own + c * stride, stride, 3, to);
                else if (n_classes - c == 2)
                    weigh_piece(piece, n_spellings, own + c * stride, stride, 2, to);
                else
                    weigh_piece(piece, n_spellings, own + c * stride, stride, 1, to);
            }
        }
    }
    for (int64_t i = 0; i < plan->n_snapshots * n_classes; i++)
        for (int lane = 0; lane < n_lanes; lane++)
            job->products.f32[i * rows->size[0] + tile * TILE + lane] +=
                sum_of_lanes(sums[i * TILE + lane]);
}

/* Adds to the products. With `counts`, it goes on from them at the time `start`, and updates them.
 */
status KERNEL(weigh_bags)(const weighing *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, job->start, job->weight.size[2], &plan);
    if (job->counts.data && job->counts.size[2] != plan.n_spellings) result = OUT_OF_RANGE;
    int64_t n_sums = larger(1, plan.n_snapshots * job->weight.size[1]);
    int64_t scratch_bytes = TILE * (2 * plan.n_spellings + n_sums * LANES) * sizeof(float);
    while (result == DONE && plan.last_extractor < plan.n_extractors) {
        int64_t n_active =
            n_spanning(&job->source.extractors, job->source.ends.i64[plan.n_snapshots - 1]);
        int64_t n_shared = SHARED_WEIGHT_BYTES / (n_sums * plan.n_spellings * sizeof(float));
        plan.first_extractor = plan.last_extractor;
        plan.last_extractor =
            smaller(n_active, plan.first_extractor + larger(FEWEST_SHARED, n_shared));
        if (plan.first_extractor == n_active) break;
        result = run_tasks(&job->source.threads, weigh_tile, &plan, plan.n_tiles, scratch_bytes);
    }
    free(plan.states);
    return result;
}

/* ---- The gradient of those products with respect to the weights ---- */

typedef struct {
    bag_source source;
    tensor of_products, gradient;
} differentiating;

/* sums[class][word] += of_products[class][lane] * piece[lane][word], in blocks of `width` vectors.
 */
INLINE void add_gradient(const float *piece, int64_t n_spellings, const float *of_products,
                         int n_classes, int width, float *sums) {
    for (int64_t word = 0; word < n_spellings; word += width * LANES) {
        floats block[3][4];
        UNROLLED for (int c = 0; c < n_classes; c++) UNROLLED for (int i = 0; i < width; i++)
            block[c][i] = load(sums + c * n_spellings + word + i * LANES);
        for (int lane = 0; lane < TILE; lane++)
            UNROLLED for (int i = 0; i < width; i++) UNROLLED for (int c = 0; c < n_classes; c++)
                block[c][i] +=
                of_products[c * TILE + lane] * load(piece + lane * n_spellings + word + i * LANES);
        UNROLLED for (int c = 0; c < n_classes; c++) UNROLLED for (int i = 0; i < width; i++)
            store(sums + c * n_spellings + word + i * LANES, block[c][i]);
    }
}

static void differentiate_extractor(const void *argument, int64_t index, void *scratch) {
    const bag_plan *plan = argument;
    const differentiating *job = plan->job;
    int64_t n_spellings = plan->n_spellings, n_classes = job->gradient.size[1];
    int64_t n_sums = plan->n_snapshots * n_classes;
    float *counts = scratch, *piece = counts + TILE * n_spellings;
    float *sums = piece + TILE * n_spellings; /* (snapshot, class, word) */
    memset(sums, 0, n_sums * n_spellings * sizeof(float));

    for (int64_t tile = 0; tile < plan->n_tiles; tile++) {
        memset(counts, 0, TILE * n_spellings * sizeof(float));
        bag_walk walk = start_walk(plan, tile, index, counts);
        for (; walk.snapshot < plan->n_snapshots; walk.snapshot++) {
            next_piece(&walk, piece);
            for (int64_t c = 0, n; c < n_classes; c += n) {
                int64_t row = walk.snapshot * n_classes + c;
                const float *from = job->of_products.f32 + (tile * n_sums + row) * TILE;
                float *to = sums + row * n_spellings;
                if (n_spellings < 4 * LANES)
                    add_gradient(piece, n_spellings, from, n = 1, 1, to);
                else if (n_classes - c >= 3)
                    add_gradient(piece, n_spellings, from, n = 3, 4, to);
                else if (n_classes - c == 2)
                    add_gradient(piece, n_spellings, from, n = 2, 4, to);
                else
                    add_gradient(piece, n_spellings, from, n = 1, 4, to);
            }
        }
    }
    for (int64_t row = 0; row < n_sums; row++)
        memcpy(job->gradient.f32 + row * job->gradient.size[2] + index * n_spellings,
               sums + row * n_spellings, n_spellings * sizeof(float));
}

/* Counts the words again, which is quicker than reading bags from memory. */
status KERNEL(weight_gradient)(const differentiating *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->gradient.size[2], &plan);
    int64_t n_rows = 2 * TILE + plan.n_snapshots * job->gradient.size[1];
    if (result == DONE)
        result = run_tasks(&job->source.threads, differentiate_extractor, &plan, plan.n_extractors,
                           n_rows * plan.n_spellings * sizeof(float));
    free(plan.states);
    return result;
}
