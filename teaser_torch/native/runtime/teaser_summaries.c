/* A classifier's summaries of a prefix and of its halves, quarters and eighths.
 *
 * The stretch between two snapshots is cut into 8 cells that average and 4 that keep extremes.
 * A prefix of n stretches has n such cells in each of its eighths and quarters.
 */

#include <string.h>

#include "teaser_private.h"

/* The parts form a binary tree: the whole is 0, and the halves of part p are 2p + 1 and 2p + 2. */
enum { FIRST_QUARTER = 3, N_COARSE = 7, N_PARTS = 15, N_AVERAGES = 8, N_EXTREMES = 4 };

/* Where each kind of summary begins, among those of a source. Those before DEVIATION are levels. */
enum {
    FIRST_CELL,
    LAST_CELL,
    MEAN,
    HIGHEST = MEAN + N_PARTS,
    LOWEST = HIGHEST + N_COARSE,
    DEVIATION = LOWEST + N_COARSE,
    RISE = DEVIATION + N_COARSE,
    CHANGE = RISE + N_COARSE,
    N_SUMMARIES = CHANGE + N_COARSE
};

#define FLAT 1e-12 /* a variance below this share of the mean square is rounding */

typedef struct {
    double value, square, change; /* the change is absolute */
} average;

typedef struct {
    average averages[N_AVERAGES];
    double highest[N_EXTREMES], lowest[N_EXTREMES];
} cells;

static double higher(double a, double b) { return a > b ? a : b; }

static double lower(double a, double b) { return a < b ? a : b; }

/* The cells of the `width` points from `start`. A point on a border lies in both cells. */
static void pool(teaser_prefix prefix, int32_t source, int32_t start, int32_t width, cells *out) {
    average point = {teaser_source_at(prefix, source, start - 1), 0, 0};
    int32_t n_read = 0;
    double highest = 0, lowest = 0;
    for (int32_t cell = 0; cell < N_AVERAGES; cell++) {
        const int32_t from = cell * width / N_AVERAGES;
        const int32_t to = ((cell + 1) * width + N_AVERAGES - 1) / N_AVERAGES;
        average sum = point;
        if (cell % 2 == 0) highest = lowest = point.value;
        for (; n_read < to; n_read++) {
            const double value = teaser_source_at(prefix, source, start + n_read);
            point.change = fabs(value - point.value);
            point.square = value * value;
            point.value = value;
            if (n_read == from) {
                sum = point;
                if (cell % 2 == 0) highest = lowest = value;
            } else {
                sum.value += value;
                sum.square += point.square;
                sum.change += point.change;
            }
            highest = higher(highest, value);
            lowest = lower(lowest, value);
        }
        if (to - from > 1) {
            const double share = 1.0 / (to - from);
            sum.value *= share;
            sum.square *= share;
            sum.change *= share;
        }
        out->averages[cell] = sum;
        out->highest[cell / 2] = highest;
        out->lowest[cell / 2] = lowest;
    }
}

/* Adds a stretch's cells to the eighths' sums and the quarters' sums and extremes. */
static void add_cells(const cells *new_cells, int32_t stretch, int32_t n_stretches, double *out) {
    for (int32_t i = 0; i < N_AVERAGES; i++) {
        const int32_t eighth = (stretch * N_AVERAGES + i) / n_stretches;
        out[MEAN + N_COARSE + eighth] += new_cells->averages[i].value;
        out[DEVIATION + FIRST_QUARTER + eighth / 2] += new_cells->averages[i].square;
        out[CHANGE + FIRST_QUARTER + eighth / 2] += new_cells->averages[i].change;
    }
    for (int32_t i = 0; i < N_EXTREMES; i++) {
        const int32_t part = FIRST_QUARTER + (stretch * N_EXTREMES + i) / n_stretches;
        out[HIGHEST + part] = higher(out[HIGHEST + part], new_cells->highest[i]);
        out[LOWEST + part] = lower(out[LOWEST + part], new_cells->lowest[i]);
    }
    if (stretch == 0) out[FIRST_CELL] = new_cells->averages[0].value;
    out[LAST_CELL] = new_cells->averages[N_AVERAGES - 1].value;
}

/* From what `add_cells` has gathered to the summaries of every part. */
static void complete(int32_t n_stretches, double *out) {
    const double share = 1.0 / n_stretches;
    double *square = out + DEVIATION; /* the mean squares turn into the deviations */
    for (int part = N_COARSE; part < N_PARTS; part++) out[MEAN + part] *= share;
    for (int part = N_COARSE - 1; part >= 0; part--) {
        const int first = 2 * part + 1, second = first + 1;
        out[MEAN + part] = (out[MEAN + first] + out[MEAN + second]) / 2;
        out[RISE + part] = out[MEAN + second] - out[MEAN + first];
        if (part >= FIRST_QUARTER) {
            square[part] *= share / 2;
            out[CHANGE + part] *= share / 2;
        } else {
            square[part] = (square[first] + square[second]) / 2;
            out[CHANGE + part] = (out[CHANGE + first] + out[CHANGE + second]) / 2;
            out[HIGHEST + part] = higher(out[HIGHEST + first], out[HIGHEST + second]);
            out[LOWEST + part] = lower(out[LOWEST + first], out[LOWEST + second]);
        }
    }
    for (int part = 0; part < N_COARSE; part++) {
        const double variance = square[part] - out[MEAN + part] * out[MEAN + part];
        out[DEVIATION + part] = variance > FLAT * square[part] ? sqrt(variance) : 0;
    }
}

/* Measures the summaries from the prefix's mean, in units of its deviation. */
static void make_relative(double *out) {
    const double mean = out[MEAN], precision = out[DEVIATION] > 0 ? 1 / out[DEVIATION] : 0;
    for (int i = 0; i < N_SUMMARIES; i++)
        out[i] = (i < DEVIATION ? out[i] - mean : out[i]) * precision;
}

static void summarise_source(const teaser_slave *slave, teaser_prefix prefix, int32_t source,
                             int32_t n_stretches, double *out) {
    memset(out, 0, N_SUMMARIES * sizeof *out);
    for (int part = FIRST_QUARTER; part < N_COARSE; part++) {
        out[HIGHEST + part] = -HUGE_VAL;
        out[LOWEST + part] = HUGE_VAL;
    }
    for (int32_t i = 0, start = 0; i < n_stretches; start = slave->snapshots[i++]) {
        cells stretch;
        pool(prefix, source, start, slave->snapshots[i] - start, &stretch);
        add_cells(&stretch, i, n_stretches, out);
    }
    complete(n_stretches, out);
    if (slave->conditioning.is_relative) make_relative(out);
}

TEASER_HOT void teaser_summarise(const teaser_slave *slave, teaser_prefix prefix, int32_t snapshot,
                                 float *summaries) {
    const teaser_waves *waves = &slave->waves;
    double of_source[N_SUMMARIES];
    for (int32_t i = 0; i < waves->n_summaries;) {
        const int32_t source = waves->chosen[i] / N_SUMMARIES;
        summarise_source(slave, prefix, source, snapshot + 1, of_source);
        for (; i < waves->n_summaries && waves->chosen[i] / N_SUMMARIES == source; i++) {
            const size_t at = (size_t)snapshot * waves->n_summaries + i;
            const double distance = of_source[waves->chosen[i] % N_SUMMARIES] - waves->median[at];
            summaries[i] = teaser_tame(distance * waves->steepness[at]) * waves->gain[at];
        }
    }
}
