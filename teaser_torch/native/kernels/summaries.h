/* From values to cells to summaries: model/summaries/cells.py and prefixes.py, a series at a time.
 */

#pragma once

#include <math.h>

#include "tasks.h"

enum { CHANGE, SQUARE, VALUE, N_AVERAGED }; /* what an average cell holds */
enum { HIGHEST, MINUS_LOWEST, N_EXTREME };  /* and an extreme one */
enum { N_AVERAGE_CELLS = 8, N_EXTREME_CELLS = 4, N_PARTS = 15, N_COARSE = 7, N_SUMMARIES = 52 };
enum { ROWS_IN_TASK = 4 };

typedef struct {
    pool threads;
    tensor values, lengths, rows, ends, averages, extremes, summaries;
    int64_t first_snapshot, start, relative;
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

/* Copies cells [from, to) of one source between a series' (cell, kind, source) memory and `own`. */
static void copy_cells(const tensor *kept, int64_t series, int64_t source, int64_t from, int64_t to,
                       double *own, bool is_saving) {
    if (!kept->data) return;
    double *memory = kept->f64 + series * kept->stride[0] + source;
    for (int64_t i = from * kept->size[2]; i < to * kept->size[2]; i++) {
        if (is_saving)
            memory[i * kept->size[3]] = own[i];
        else
            own[i] = memory[i * kept->size[3]];
    }
}

static void summarise_source(const summarising *job, int64_t row, int64_t source, void *scratch) {
    int64_t first = job->first_snapshot, last = first + job->ends.size[0],
            series = job->rows.i64[row];
    cells own = {.averages = scratch};
    own.sums = own.averages + last * N_AVERAGE_CELLS;
    own.extremes = (void *)(own.sums + last * N_AVERAGE_CELLS + 1);
    double *points = (double *)(own.extremes + last * N_EXTREME_CELLS) + 1; /* from `start` on */

    int64_t n_channels = job->values.size[1], end = job->lengths.i64[series] - 1;
    const double *values = job->values.f64 + series * job->values.stride[0] +
                           source % n_channels * job->values.stride[1];
    for (int64_t t = job->start - 1; t < job->ends.i64[last - first - 1]; t++) {
        double held = values[larger(0, smaller(t, end))];
        points[t - job->start] =
            source < n_channels ? held : held - values[larger(0, smaller(t - 1, end))];
    }
    copy_cells(&job->averages, series, source, 0, first * N_AVERAGE_CELLS, *own.averages, false);
    copy_cells(&job->extremes, series, source, 0, first * N_EXTREME_CELLS, *own.extremes, false);
    for (int64_t i = 0, from = job->start; i < last - first; from = job->ends.i64[i++])
        pool_stretch(points + from - job->start, job->ends.i64[i] - from, own, first + i);
    copy_cells(&job->averages, series, source, first * N_AVERAGE_CELLS, last * N_AVERAGE_CELLS,
               *own.averages, true);
    copy_cells(&job->extremes, series, source, first * N_EXTREME_CELLS, last * N_EXTREME_CELLS,
               *own.extremes, true);

    double change = 0, square = 0, value = 0;
    for (int64_t cell = 0;; cell++) {
        own.sums[cell][CHANGE] = change, own.sums[cell][SQUARE] = square,
        own.sums[cell][VALUE] = value;
        if (cell == last * N_AVERAGE_CELLS) break;
        change += own.averages[cell][CHANGE];
        square += own.averages[cell][SQUARE];
        value += own.averages[cell][VALUE];
    }
    double *out = job->summaries.f64 + row * job->summaries.stride[0] + source * N_SUMMARIES;
    for (int64_t snapshot = first; snapshot < last; snapshot++, out += job->summaries.stride[1])
        summarise_prefix(own, snapshot + 1, job->relative, out);
}

static void summarise_rows(const void *argument, int64_t index, void *scratch) {
    const summarising *job = argument;
    int64_t stop = smaller((index + 1) * ROWS_IN_TASK, job->rows.size[0]);
    for (int64_t row = index * ROWS_IN_TASK; row < stop; row++)
        for (int64_t source = 0; source < 2 * job->values.size[1]; source++)
            summarise_source(job, row, source, scratch);
}

static bool holds_cells(const summarising *job, const tensor *kept, int64_t n_each, int n_kinds) {
    if (!kept->data) return job->first_snapshot == 0;
    return kept->size[1] >= (job->first_snapshot + job->ends.size[0]) * n_each &&
           kept->size[2] == n_kinds && kept->size[3] == 2 * job->values.size[1];
}

/* The summaries at `ends`. The cells before `first_snapshot`, which starts at the time `start`,
 * come from `averages` and `extremes`, and the new ones go there. */
status KERNEL(summarise)(const summarising *job) {
    if (!all_below(&job->rows, job->values.size[0]) || job->first_snapshot < 0 ||
        !are_increasing(job->start, &job->ends, job->values.size[2]) ||
        !holds_cells(job, &job->averages, N_AVERAGE_CELLS, N_AVERAGED) ||
        !holds_cells(job, &job->extremes, N_EXTREME_CELLS, N_EXTREME) ||
        job->summaries.size[2] != 2 * job->values.size[1] * N_SUMMARIES)
        return OUT_OF_RANGE;
    int64_t n_each = 2 * N_AVERAGE_CELLS * N_AVERAGED + N_EXTREME_CELLS * N_EXTREME;
    int64_t n_points = job->ends.i64[job->ends.size[0] - 1] - job->start + 1;
    int64_t n_doubles = (job->first_snapshot + job->ends.size[0]) * n_each + N_AVERAGED + n_points;
    return run_tasks(&job->threads, summarise_rows, job,
                     (job->rows.size[0] + ROWS_IN_TASK - 1) / ROWS_IN_TASK,
                     n_doubles * sizeof(double));
}
