/* A detector's three views of a stream's recent past, all from the cells of its ticks.
 *
 * An energy is the logarithm of the root of a variance, or of a mean squared change.
 */

#include <string.h>

#include "teaser_private.h"

enum { VALUE, SQUARE, FIRST_CHANGE }; /* a cell's signals */
enum { N_LEVELS = 3 };                /* the signals that the level reads */

static int32_t cell_size(const teaser_detector *model) {
    return (FIRST_CHANGE + model->views.n_lags) * model->info.n_channels;
}

/* The energy of any signal but VALUE, from a [signal][channel] cell that is yet to be scaled. */
static float energy(const teaser_detector *model, const teaser_past *past, const double *cell,
                    double scale, int32_t signal, int32_t channel) {
    const teaser_views *views = &model->views;
    const int32_t n = model->info.n_channels;
    double power = cell[signal * n + channel] * scale, least = views->floor[channel];
    if (signal == SQUARE) {
        const double mean = cell[channel] * scale;
        power = power > mean * mean ? power - mean * mean : 0;
    }
    if (model->conditioning.is_relative)
        least += views->floor_share * past->mean[(FIRST_CHANGE + views->n_lags / 2) * n + channel];
    return logf((float)(power + least)) / 2;
}

static double variance(const double *cell, int32_t n_channels, int32_t channel) {
    return cell[SQUARE * n_channels + channel] - cell[channel] * cell[channel];
}

static void find_cell(const teaser_detector *model, teaser_prefix prefix, double *cell) {
    const int32_t n = prefix.n_channels, stride = model->stride;
    const double share = 1.0 / stride;
    for (int32_t c = 0; c < n; c++) {
        const double *first = prefix.values + (size_t)(prefix.length - stride) * n + c;
        double value = 0, square = 0;
        for (ptrdiff_t at = 0; at < (ptrdiff_t)stride * n; at += n) {
            value += first[at];
            square += first[at] * first[at];
        }
        cell[VALUE * n + c] = value * share;
        cell[SQUARE * n + c] = square * share;
        for (int32_t lag = 0; lag < model->views.n_lags; lag++) {
            const double *earlier = first - (ptrdiff_t)model->views.lags[lag] * n;
            square = 0;
            for (ptrdiff_t at = 0; at < (ptrdiff_t)stride * n; at += n) {
                const double change = first[at] - earlier[at];
                square += change * change;
            }
            cell[(FIRST_CHANGE + lag) * n + c] = square * share;
        }
    }
}

TEASER_HOT int teaser_remember(const teaser_detector *model, teaser_prefix prefix,
                               const teaser_past *past) {
    const teaser_views *views = &model->views;
    const int32_t n = prefix.n_channels, size = cell_size(model);
    double *cell = past->scratch;
    find_cell(model, prefix, cell);

    const size_t kept = (size_t)views->n_contrasted * n;
    const size_t n_older = (views->edges[views->n_stretches] - 1) * kept;
    memmove(past->cells, past->cells + kept, n_older * sizeof *cell);
    memcpy(past->cells + n_older, cell, kept * sizeof *cell);

    for (int32_t memory = 0; memory < views->n_memories; memory++) {
        const double keep = views->keep[memory];
        teaser_fade(past->totals + memory, keep, 1);
        for (int32_t i = 0; i < size; i++)
            teaser_fade(past->recent + memory * size + i, keep, cell[i]);
    }
    const double keep = views->background_keep;
    const double scale = 1 / teaser_fade(past->totals + views->n_memories, keep, 1);
    for (int32_t i = 0; i < size; i++)
        cell[i] = teaser_fade(past->background + i, keep, cell[i]) * scale;
    int is_swamped = 0;
    for (int32_t c = 0; c < n && model->conditioning.is_relative; c++) {
        const double before = variance(past->mean, n, c);
        is_swamped |= before > 0 && variance(cell, n, c) > views->swamping * before;
    }
    memcpy(past->mean, cell, size * sizeof *cell);
    for (int32_t i = n; i < size; i++)
        past->usual[i] = energy(model, past, past->mean, 1, i / n, i % n);
    for (int32_t c = 0; c < n; c++) past->usual[c] = expf(past->usual[SQUARE * n + c]);
    return is_swamped;
}

/* For each memory but the longest: each energy less its channel's mean, each such mean less the
 * mean of all, and that mean. */
TEASER_HOT void teaser_view_spectrum(const teaser_detector *model, const teaser_past *past,
                                     float *features) {
    const int32_t n = model->info.n_channels, size = cell_size(model), n_energies = size / n - 1;
    for (int32_t memory = 0; memory < model->views.n_memories - 1; memory++, features += size + 1) {
        const double *cell = past->recent + memory * size, scale = 1 / past->totals[memory];
        float *of_channel = features + n_energies * n, of_all = 0;
        for (int32_t c = 0; c < n; c++) {
            float sum = 0;
            for (int32_t i = 0; i < n_energies; i++) {
                const float usual =
                    model->conditioning.is_relative ? past->usual[(SQUARE + i) * n + c] : 0;
                sum += features[i * n + c] =
                    energy(model, past, cell, scale, SQUARE + i, c) - usual;
            }
            of_all += of_channel[c] = sum / (float)n_energies;
            for (int32_t i = 0; i < n_energies; i++) features[i * n + c] -= of_channel[c];
        }
        of_channel[n] = of_all / (float)n;
        for (int32_t c = 0; c < n; c++) of_channel[c] -= of_channel[n];
    }
}

/* The sum of a stretch's cells. The background stands in for ticks from before the stream. */
static void sum_stretch(const teaser_detector *model, const teaser_past *past, int64_t age,
                        int32_t stretch, double *TEASER_RESTRICT sums) {
    const teaser_views *views = &model->views;
    const int32_t size = views->n_contrasted * model->info.n_channels;
    memset(sums, 0, size * sizeof *sums);
    for (int32_t ago = views->edges[stretch]; ago < views->edges[stretch + 1]; ago++) {
        const size_t tick = views->edges[views->n_stretches] - 1 - ago;
        const double *cell = ago < age ? past->cells + tick * size : past->mean;
        for (int32_t i = 0; i < size; i++) sums[i] += cell[i];
    }
}

/* For each stretch and signal: each channel's statistic less the background's, and then the mean
 * and the highest of how unusual these are. */
TEASER_HOT void teaser_view_contrast(const teaser_detector *model, const teaser_past *past,
                                     int64_t age, float *features) {
    const teaser_views *views = &model->views;
    const int32_t n = model->info.n_channels;
    const double keep = views->background_keep, scale = 1 / past->totals[views->n_memories];
    double *sum = past->contrasts, *cell = past->scratch;
    double *sum_of_squares = sum + (size_t)views->n_stretches * views->n_contrasted * n;
    for (int32_t stretch = 0; stretch < views->n_stretches; stretch++) {
        const double share = 1.0 / (views->edges[stretch + 1] - views->edges[stretch]);
        sum_stretch(model, past, age, stretch, cell);
        for (int32_t signal = 0; signal < views->n_contrasted; signal++, features += n + 2) {
            float total = 0, highest = 0;
            for (int32_t c = 0; c < n; c++) {
                const float usual = past->usual[signal * n + c];
                features[c] = signal == VALUE
                                  ? teaser_tame((float)(cell[c] * share - past->mean[c]) / usual)
                                  : energy(model, past, cell, share, signal, c) - usual;
                const double contrast = features[c];
                const double mean = teaser_fade(sum++, keep, contrast) * scale;
                const double square =
                    teaser_fade(sum_of_squares++, keep, contrast * contrast) * scale;
                const float distance = (float)(contrast - mean);
                const float novelty =
                    distance * distance / (float)(square - mean * mean + views->least_variance);
                total += novelty;
                if (novelty > highest) highest = novelty;
            }
            features[n] = logf(total / (float)n + (float)views->least_novelty);
            features[n + 1] = logf(highest + (float)views->least_novelty);
        }
    }
}

/* For each memory: the means, and the first energies, as they are. */
TEASER_HOT void teaser_view_level(const teaser_detector *model, const teaser_past *past,
                                  float *features) {
    const int32_t n = model->info.n_channels;
    for (int32_t memory = 0; memory < model->views.n_memories; memory++) {
        const double *cell = past->recent + memory * cell_size(model),
                     scale = 1 / past->totals[memory];
        for (int32_t c = 0; c < n; c++) *features++ = teaser_tame(cell[c] * scale);
        for (int32_t signal = SQUARE; signal < N_LEVELS; signal++)
            for (int32_t c = 0; c < n; c++)
                *features++ = energy(model, past, cell, scale, signal, c);
    }
}
