/* From summaries to the cosines and sines of their waves: ops/waves.py.
 *
 * A task is LANES rows at one snapshot, one in each lane, so that a wave reads whole vectors.
 */

#pragma once

#include "tasks.h"
#include "vectors.h"

enum { SUMMARIES_PER_WAVE = 3 };

/* How the kernels' arguments begin. `read` and `frequencies` are the few entries of each wave's
 * frequencies that are not 0. */
typedef struct {
    pool threads;
    tensor summaries, median, steepness, gain, read, frequencies;
} wave_source;

typedef struct {
    int64_t snapshot, first_row, n_rows, n_waves;
    floats *phases; /* (wave), and then room for LANES more */
} wave_tile;

/* The summaries, standardised and tamed: a vector for each. */
static void standardise(const wave_source *source, wave_tile tile, floats *standard) {
    const tensor *summaries = &source->summaries;
    int64_t n_summaries = summaries->size[2], at = tile.snapshot * n_summaries;
    const double *median = source->median.f64 + at, *steepness = source->steepness.f64 + at;
    for (int lane = 0; lane < LANES; lane++) {
        int64_t row = tile.first_row + smaller(lane, tile.n_rows - 1);
        const double *own = summaries->f64 + row * summaries->stride[0] + at;
        for (int64_t i = 0; i < n_summaries; i++) {
            double x = (own[i] - median[i]) * steepness[i];
            standard[i][lane] = fabs(x) > 1e30 ? copysign(1e30, x) : x;
        }
    }
    for (int64_t i = 0; i < n_summaries; i++) {
        floats size = magnitude(standard[i]);
        floats tamed = logarithm(size + 1) + 0 * size; /* a NaN stays one */
        bits sign = (bits)standard[i] & 1u << 31;
        standard[i] = (floats)((bits)tamed | sign) * source->gain.f32[at + i];
    }
}

static wave_tile find_phases(const wave_source *source, int64_t index, floats *scratch) {
    const int64_t *size = source->summaries.size;
    int64_t first_row = index / size[1] * LANES;
    wave_tile tile = {index % size[1], first_row, smaller(LANES, size[0] - first_row),
                      source->read.size[0] / SUMMARIES_PER_WAVE, scratch + size[2]};
    standardise(source, tile, scratch);
    const float *frequency = source->frequencies.f32;
    const int64_t *read = source->read.i64;
    for (int64_t wave = 0; wave < tile.n_waves; wave++) {
        floats phase = {0};
        UNROLLED (i, SUMMARIES_PER_WAVE) phase += *frequency++ * scratch[*read++];
        tile.phases[wave] = phase;
    }
    return tile;
}

static bool can_wave(const wave_source *source, int64_t n_features) {
    return all_below(&source->read, source->summaries.size[2]) &&
           n_features == source->read.size[0] / SUMMARIES_PER_WAVE * 2;
}

static status run_waves(const wave_source *source, task *run, int64_t n_features) {
    const int64_t *size = source->summaries.size;
    if (!can_wave(source, n_features)) return OUT_OF_RANGE;
    return run_tasks(&source->threads, run, source, (size[0] + LANES - 1) / LANES * size[1],
                     (size[2] + n_features + LANES) * sizeof(floats));
}

/* ---- Writing the features ---- */

typedef struct {
    wave_source source;
    tensor waves;
} wave_writing;

/* The first `n` lanes of x. */
INLINE void store_first(float *to, floats x, int64_t n) {
    if (n >= LANES)
        store(to, x);
    else
        for (int lane = 0; lane < n; lane++) to[lane] = x[lane];
}

static void write_wave_tile(const void *argument, int64_t index, void *scratch) {
    const wave_writing *job = argument;
    wave_tile tile = find_phases(&job->source, index, scratch);
    memset(tile.phases + tile.n_waves, 0, LANES * sizeof(floats));
    for (int64_t row = 0, n = tile.n_waves; row < tile.n_rows; row++) {
        float *out = job->waves.f32 + (tile.first_row + row) * job->waves.stride[1] +
                     tile.snapshot * job->waves.stride[0];
        for (int64_t wave = 0; wave < n; wave += LANES) {
            floats phase = {0}, cosine, sine;
            UNROLLED (lane, LANES) phase[lane] = tile.phases[wave + lane][row];
            cosine_and_sine(phase, &cosine, &sine);
            store_first(out + wave, cosine, n - wave);
            store_first(out + n + wave, sine, n - wave);
        }
    }
}

status KERNEL(write_waves)(const wave_writing *job) {
    return run_waves(&job->source, write_wave_tile, job->waves.size[2]);
}

/* ---- Their products with weights ---- */

typedef struct {
    wave_source source;
    tensor weight, products;
} wave_weighing;

static void weigh_wave_tile(const void *argument, int64_t index, void *scratch) {
    const wave_weighing *job = argument;
    wave_tile tile = find_phases(&job->source, index, scratch);
    int64_t n = tile.n_waves, n_classes = job->weight.size[1];
    floats *cosines = tile.phases, *sines = cosines + n;
    for (int64_t wave = 0; wave < n; wave++)
        cosine_and_sine(tile.phases[wave], cosines + wave, sines + wave);

    for (int64_t first = 0; first < n_classes; first += 4) { /* the last class may be repeated */
        const float *weight[4];
        floats sums[4][2] = {0};
        UNROLLED (c, 4)
            weight[c] = job->weight.f32 + tile.snapshot * job->weight.stride[0] +
                        smaller(first + c, n_classes - 1) * job->weight.stride[1];
        for (int64_t wave = 0; wave < n; wave++)
            UNROLLED (c, 4) {
                sums[c][0] += weight[c][wave] * cosines[wave];
                sums[c][1] += weight[c][n + wave] * sines[wave];
            }
        UNROLLED (c, 4) {
            int64_t row = tile.snapshot * n_classes + smaller(first + c, n_classes - 1);
            floats sum = sums[c][0] + sums[c][1];
            memcpy(job->products.f32 + row * job->products.size[2] + tile.first_row, &sum,
                   tile.n_rows * sizeof(float));
        }
    }
}

status KERNEL(weigh_waves)(const wave_weighing *job) {
    return run_waves(&job->source, weigh_wave_tile, job->weight.size[2]);
}

/* ---- Their sums over the rows, weighted by coefficients ---- */

enum { TILES_AT_ONCE = 8 }; /* whose features stay in the second-level cache */

/* The coefficients are padded with zeros to whole tiles. */
typedef struct {
    wave_source source;
    tensor coefficients, combined;
} wave_combining;

/* Adds to `combined` for some tiles, whose features are (feature, tile). */
static void add_wave_tiles(const wave_combining *job, int64_t snapshot, int64_t first_tile,
                           int64_t n_tiles, const floats *features) {
    const int64_t *size = job->combined.size;
    for (int64_t row = snapshot * size[1]; row < (snapshot + 1) * size[1]; row++) {
        const float *from = job->coefficients.f32 + row * job->coefficients.size[2];
        floats coefficients[TILES_AT_ONCE] = {0};
        memcpy(coefficients, from + first_tile * LANES, n_tiles * sizeof(floats));
        for (int64_t feature = 0; feature < size[2]; feature++) {
            floats sum = {0};
            UNROLLED (tile, TILES_AT_ONCE)
                sum += coefficients[tile] * features[feature * TILES_AT_ONCE + tile];
            job->combined.f32[row * size[2] + feature] += sum_of_lanes(sum);
        }
    }
}

static void combine_wave_snapshot(const void *argument, int64_t snapshot, void *scratch) {
    const wave_combining *job = argument;
    int64_t n_features = job->combined.size[2], n_all = job->coefficients.size[2] / LANES;
    floats *features = scratch, *sines = features + n_features / 2 * TILES_AT_ONCE;
    if (n_all < TILES_AT_ONCE) memset(features, 0, n_features * TILES_AT_ONCE * sizeof(floats));
    for (int64_t first = 0; first < n_all; first += TILES_AT_ONCE) {
        int64_t n_tiles = smaller(TILES_AT_ONCE, n_all - first);
        for (int64_t i = 0; i < n_tiles; i++) {
            int64_t index = (first + i) * job->combined.size[0] + snapshot;
            wave_tile tile =
                find_phases(&job->source, index, features + n_features * TILES_AT_ONCE);
            for (int64_t wave = 0, at = i; wave < tile.n_waves; wave++, at += TILES_AT_ONCE)
                cosine_and_sine(tile.phases[wave], features + at, sines + at);
        }
        add_wave_tiles(job, snapshot, first, n_tiles, features);
    }
}

/* Adds to what `combined` holds. */
status KERNEL(combine_waves)(const wave_combining *job) {
    const int64_t *size = job->source.summaries.size, n_features = job->combined.size[2];
    if (!can_wave(&job->source, n_features) ||
        job->coefficients.size[2] != (size[0] + LANES - 1) / LANES * LANES)
        return OUT_OF_RANGE;
    return run_tasks(&job->source.threads, combine_wave_snapshot, job, size[1],
                     (size[2] + (TILES_AT_ONCE + 1) * n_features) * sizeof(floats));
}
