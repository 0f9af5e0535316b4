/* From values to cells to summaries: ops/cells.py and ops/summaries.py, a series at a time. */

#pragma once

#include <math.h>

#include "tasks.h"
#include "vectors.h"

enum { CHANGE, SQUARE, VALUE, N_AVERAGED }; /* what an average cell holds */
enum { HIGHEST, MINUS_LOWEST, N_EXTREME };  /* and an extreme one */
enum { N_AVERAGE_CELLS = 8, N_EXTREME_CELLS = 4, N_PARTS = 15, N_COARSE = 7, N_SUMMARIES = 52 };
enum { ROWS_IN_TASK = 4 };

typedef struct {
    pool threads;
    tensor values, lengths, rows, ends, averages, extremes, summaries;
    int64_t relative;
} summarising;

/* The cells of one source of one series. */
typedef struct {
    double (*averages)[N_AVERAGED], (*extremes)[N_EXTREME];
    double (*sums)[N_AVERAGED]; /* of the averages before each cell */
} cells;

static inline double higher(double a, double b) { return a > b ? a : b; }

/* Sets the cells of a stretch from its points. The point before them is points[-1]. */
static void pool_stretch(const double *points, int64_t width, cells own, int64_t stretch) {
    for (int i = 0; i < N_AVERAGE_CELLS; i++) {
        int64_t from = i * width / N_AVERAGE_CELLS;
        int64_t to = ((i + 1) * width + N_AVERAGE_CELLS - 1) / N_AVERAGE_CELLS;
        double change = 0, square = 0, value = 0;
        for (int64_t t = from; t < to; t++) {
            change += fabs(points[t] - points[t - 1]);
            square += points[t] * points[t];
            value += points[t];
        }
        double *cell = own.averages[stretch * N_AVERAGE_CELLS + i], share = 1.0 / (to - from);
        cell[CHANGE] = change * share, cell[SQUARE] = square * share, cell[VALUE] = value * share;
    }
    for (int i = 0; i < N_EXTREME_CELLS; i++) {
        int64_t to = ((i + 1) * width + N_EXTREME_CELLS - 1) / N_EXTREME_CELLS;
        double highest = -INFINITY, minus_lowest = -INFINITY;
        for (int64_t t = i * width / N_EXTREME_CELLS; t < to; t++)
            highest = higher(highest, points[t]), minus_lowest = higher(minus_lowest, -points[t]);
        double *cell = own.extremes[stretch * N_EXTREME_CELLS + i];
        cell[HIGHEST] = highest, cell[MINUS_LOWEST] = minus_lowest;
    }
}

/* The parts form a binary tree: the halves of part p are 2p + 1 and 2p + 2. */
static void summarise_prefix(cells own, int64_t n_stretches, bool relative, double *out) {
    double means[N_PARTS][N_AVERAGED], peaks[N_COARSE][N_EXTREME], share = 1.0 / n_stretches;
    for (int i = 0; i < 8; i++)
        for (int k = 0; k < N_AVERAGED; k++)
            means[N_COARSE + i][k] =
                (own.sums[(i + 1) * n_stretches][k] - own.sums[i * n_stretches][k]) * share;
    for (int i = 0; i < 4; i++) {
        double highest = -INFINITY, minus_lowest = -INFINITY;
        for (int64_t cell = i * n_stretches; cell < (i + 1) * n_stretches; cell++) {
            highest = higher(highest, own.extremes[cell][HIGHEST]);
            minus_lowest = higher(minus_lowest, own.extremes[cell][MINUS_LOWEST]);
        }
        peaks[3 + i][HIGHEST] = highest, peaks[3 + i][MINUS_LOWEST] = minus_lowest;
    }
    for (int p = N_COARSE - 1; p >= 0; p--) {
        for (int k = 0; k < N_AVERAGED; k++)
            means[p][k] = (means[2 * p + 1][k] + means[2 * p + 2][k]) / 2;
        for (int k = 0; p < 3 && k < N_EXTREME; k++)
            peaks[p][k] = higher(peaks[2 * p + 1][k], peaks[2 * p + 2][k]);
    }

    double *mean = out + 2, *highest = mean + N_PARTS, *lowest = highest + N_COARSE;
    double *deviation = lowest + N_COARSE, *rise = deviation + N_COARSE, *change = rise + N_COARSE;
    out[0] = own.averages[0][VALUE];
    out[1] = own.averages[n_stretches * N_AVERAGE_CELLS - 1][VALUE];
    for (int p = 0; p < N_PARTS; p++) mean[p] = means[p][VALUE];
    for (int p = 0; p < N_COARSE; p++) {
        double variance = means[p][SQUARE] - mean[p] * mean[p];
        highest[p] = peaks[p][HIGHEST], lowest[p] = -peaks[p][MINUS_LOWEST];
        deviation[p] = variance <= 1e-12 * means[p][SQUARE] ? 0 : sqrt(variance);
        rise[p] = mean[2 * p + 2] - mean[2 * p + 1];
        change[p] = means[p][CHANGE];
    }
    if (!relative) return;
    double origin = mean[0], precision = deviation[0] > 0 ? 1 / deviation[0] : 0;
    for (double *level = out; level < deviation; level++) *level -= origin;
    for (int i = 0; i < N_SUMMARIES; i++) out[i] *= precision;
}

/* Copies the cells of the stretches [from, to) between `own` and a series' memory, if it has any.
 */
static void copy_cells(const summarising *job, int64_t series, int64_t source, int64_t from,
                       int64_t to, cells own, bool is_saving) {
    const tensor *kept[] = {&job->averages, &job->extremes};
    double *copies[] = {(double *)own.averages, (double *)own.extremes};
    int64_t sizes[] = {N_AVERAGE_CELLS * N_AVERAGED, N_EXTREME_CELLS * N_EXTREME};
    for (int kind = 0; kind < 2 && kept[kind]->data; kind++) {
        double *memory = kept[kind]->f64 + series * kept[kind]->stride[0] + source;
        for (int64_t i = from * sizes[kind]; i < to * sizes[kind]; i++) {
            if (is_saving)
                memory[i * kept[kind]->size[3]] = copies[kind][i];
            else
                copies[kind][i] = memory[i * kept[kind]->size[3]];
        }
    }
}

/* The first snapshot whose cells have to be pooled from points. */
static int64_t first_pooled(const summarising *job) {
    return job->averages.data ? job->ends.size[0] - job->summaries.size[1] : 0;
}

/* Writes one source's values at the times in [from, to). A series that has ended holds its last. */
static void read_source(const summarising *job, int64_t series, int64_t source, int64_t from,
                        int64_t to, double *points) {
    int64_t n_channels = job->values.size[1], last = job->lengths.i64[series] - 1;
    const double *values = job->values.f64 + series * job->values.stride[0] +
                           source % n_channels * job->values.stride[1];
    for (int64_t t = from; t < to; t++) {
        double held = values[larger(0, smaller(t, last))];
        *points++ = source < n_channels ? held : held - values[larger(0, smaller(t - 1, last))];
    }
}

static void sum_averages(cells own, int64_t n_cells) {
    double sums[N_AVERAGED] = {0};
    memcpy(own.sums[0], sums, sizeof sums);
    for (int64_t cell = 0; cell < n_cells; cell++)
        UNROLLED (k, N_AVERAGED) own.sums[cell + 1][k] = sums[k] += own.averages[cell][k];
}

static void summarise_source(const summarising *job, int64_t row, int64_t source, void *scratch) {
    const int64_t *ends = job->ends.i64, series = job->rows.i64[row];
    int64_t first = first_pooled(job), stop = job->ends.size[0];
    cells own = {.averages = scratch};
    own.sums = own.averages + stop * N_AVERAGE_CELLS;
    own.extremes = (void *)(own.sums + stop * N_AVERAGE_CELLS + 1);
    double *points = (double *)(own.extremes + stop * N_EXTREME_CELLS);

    copy_cells(job, series, source, 0, first, own, false);
    for (int64_t stretch = first; stretch < stop; stretch++) {
        int64_t from = stretch ? ends[stretch - 1] : 0;
        read_source(job, series, source, from - 1, ends[stretch], points);
        pool_stretch(points + 1, ends[stretch] - from, own, stretch);
    }
    copy_cells(job, series, source, first, stop, own, true);

    sum_averages(own, stop * N_AVERAGE_CELLS);
    double *out = job->summaries.f64 + row * job->summaries.stride[0] + source * N_SUMMARIES;
    for (int64_t i = 0, n = job->summaries.size[1]; i < n; i++)
        summarise_prefix(own, stop - n + i + 1, job->relative, out + i * job->summaries.stride[1]);
}

static void summarise_rows(const void *argument, int64_t index, void *scratch) {
    const summarising *job = argument;
    int64_t stop = smaller((index + 1) * ROWS_IN_TASK, job->rows.size[0]);
    for (int64_t row = index * ROWS_IN_TASK; row < stop; row++)
        for (int64_t source = 0; source < 2 * job->values.size[1]; source++)
            summarise_source(job, row, source, scratch);
}

static bool holds_cells(const summarising *job) {
    if (!job->averages.data || !job->extremes.data) return job->averages.data == job->extremes.data;
    return job->averages.size[1] >= job->ends.size[0] * N_AVERAGE_CELLS &&
           job->extremes.size[1] >= job->ends.size[0] * N_EXTREME_CELLS &&
           job->averages.size[3] == 2 * job->values.size[1];
}

/* The summaries at the last few of `ends`. With `averages` and `extremes`, the cells of earlier
 * stretches come from there, and the new ones go there. */
status KERNEL(summarise)(const summarising *job) {
    int64_t n_stretches = job->ends.size[0];
    if (!all_below(&job->rows, job->values.size[0]) || !holds_cells(job) ||
        !are_increasing(0, &job->ends, job->values.size[2]) ||
        job->summaries.size[1] > n_stretches ||
        job->summaries.size[2] != 2 * job->values.size[1] * N_SUMMARIES)
        return OUT_OF_RANGE;
    int64_t n_each = 2 * N_AVERAGE_CELLS * N_AVERAGED + N_EXTREME_CELLS * N_EXTREME;
    int64_t n_doubles = n_stretches * n_each + N_AVERAGED + job->ends.i64[n_stretches - 1] + 1;
    int64_t n_tasks = (job->rows.size[0] + ROWS_IN_TASK - 1) / ROWS_IN_TASK;
    return run_tasks(&job->threads, summarise_rows, job, n_tasks, n_doubles * sizeof(double));
}
