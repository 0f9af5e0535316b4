/* From summaries to the cosines and sines of their waves: model/summaries/waves.py. */

#pragma once

#include "tasks.h"
#include "vectors.h"

enum { SUMMARIES_PER_WAVE = 3 };

/* `read` and `frequencies` are the few entries of each wave's frequencies that are not 0. */
typedef struct {
    pool threads;
    tensor summaries, median, steepness, gain, read, frequencies, shift, waves;
} waving;

/* The chosen summaries of up to LANES rows, standardised and tamed: a vector for each. */
static void standardise(const waving *job, int64_t first_row, int n_rows, int64_t snapshot,
                        floats *standard) {
    const tensor *summaries = &job->summaries;
    int64_t n_chosen = summaries->size[2], at = snapshot * n_chosen;
    for (int lane = 0; lane < LANES; lane++) {
        int64_t row = first_row + smaller(lane, n_rows - 1);
        const double *own =
            summaries->f64 + row * summaries->stride[0] + snapshot * summaries->stride[1];
        for (int64_t i = 0; i < n_chosen; i++) {
            double x = (own[i] - job->median.f64[at + i]) * job->steepness.f64[at + i];
            x = x > 1e30 ? 1e30 : x;
            standard[i][lane] = x < -1e30 ? -1e30 : x;
        }
    }
    for (int64_t i = 0; i < n_chosen; i++) {
        bits sign = (bits)standard[i] & 1u << 31;
        floats size = (floats)((bits)standard[i] ^ sign);
        floats tamed = logarithm(size + 1) + 0 * size; /* a NaN stays one */
        standard[i] = (floats)((bits)tamed | sign) * job->gain.f32[at + i];
    }
}

/* The first `n` lanes of x + shift. */
INLINE void store_shifted(float *to, floats x, const float *shift, int64_t n) {
    if (n >= LANES)
        store(to, x + load(shift));
    else
        for (int lane = 0; lane < n; lane++) to[lane] = x[lane] + shift[lane];
}

/* A task is LANES rows at one snapshot. The phases have the rows in their lanes, so that a wave
 * reads whole vectors; the results have the waves there. */
static void wave_rows(const void *argument, int64_t index, void *scratch) {
    const waving *job = argument;
    int64_t n_snapshots = job->waves.size[1], n_waves = job->read.size[0] / SUMMARIES_PER_WAVE;
    int64_t snapshot = index % n_snapshots, first_row = index / n_snapshots * LANES;
    int n_rows = smaller(LANES, job->waves.size[0] - first_row);
    floats *standard = scratch, *phases = standard + job->summaries.size[2];
    standardise(job, first_row, n_rows, snapshot, standard);
    for (int64_t wave = 0; wave < n_waves; wave++) {
        floats phase = {0};
        UNROLLED for (int64_t i = wave * SUMMARIES_PER_WAVE; i < (wave + 1) * SUMMARIES_PER_WAVE;
                      i++) phase += job->frequencies.f32[i] * standard[job->read.i64[i]];
        phases[wave] = phase;
    }
    memset(phases + n_waves, 0, LANES * sizeof(floats));

    const float *shift = job->shift.f32 + snapshot * job->shift.stride[0];
    for (int row = 0; row < n_rows; row++) {
        float *out = job->waves.f32 + (first_row + row) * job->waves.stride[0] +
                     snapshot * job->waves.stride[1];
        for (int64_t wave = 0; wave < n_waves; wave += LANES) {
            floats phase, cosine, sine;
            UNROLLED for (int lane = 0; lane < LANES; lane++) phase[lane] =
                phases[wave + lane][row];
            cosine_and_sine(phase, &cosine, &sine);
            store_shifted(out + wave, cosine, shift + wave, n_waves - wave);
            store_shifted(out + n_waves + wave, sine, shift + n_waves + wave, n_waves - wave);
        }
    }
}

status KERNEL(waves)(const waving *job) {
    int64_t n_waves = job->read.size[0] / SUMMARIES_PER_WAVE, n_chosen = job->summaries.size[2];
    if (!all_below(&job->read, n_chosen) || job->waves.size[2] != 2 * n_waves) return OUT_OF_RANGE;
    int64_t n_tasks = (job->waves.size[0] + LANES - 1) / LANES * job->waves.size[1];
    return run_tasks(&job->threads, wave_rows, job, n_tasks,
                     (n_chosen + n_waves + LANES) * sizeof(floats));
}
