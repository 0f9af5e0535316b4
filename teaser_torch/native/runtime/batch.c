/* Many sensors in one call, for Python's streams. Exported folders do not hold this file.
 *
 * A point that is infinite or too large is passed over; Python refuses those beforehand.
 */

#include "../kernels/tasks.h"
#include "teaser.h"

enum { SERIES_PER_TASK = 16 };

/* series.py packs this. `rows` says which of the states to work on. */
typedef struct {
    const void *model;
    char *states;
    int64_t size;
    pool threads;
    int64_t n_rows, n_times;
    int64_t rows_and_counts[]; /* the counts are of each row's points that are no padding */
} batch;

typedef struct {
    int64_t row;
    teaser_tick tick;
} row_tick;

typedef struct {
    const batch *work;
    const double *points; /* [row][time][channel] */
    row_tick *ticks;      /* [row][most_ticks] */
    int64_t most_ticks;
} update_job;

static void *state_of(const batch *work, int64_t i) {
    return work->states + work->rows_and_counts[i] * work->size;
}

static int64_t count_of(const batch *work, int64_t i) {
    return work->rows_and_counts[work->n_rows + i];
}

teaser_status teaser_batch_start_classifier(const batch *work) {
    for (int64_t i = 0; i < work->n_rows; i++)
        if (teaser_classifier_start(work->model, state_of(work, i), work->size))
            return TEASER_BAD_STATE;
    return TEASER_OK;
}

teaser_status teaser_batch_start_detector(const batch *work) {
    for (int64_t i = 0; i < work->n_rows; i++)
        if (teaser_detector_start(work->model, state_of(work, i), work->size))
            return TEASER_BAD_STATE;
    return TEASER_OK;
}

void teaser_batch_finish(const batch *work) {
    for (int64_t i = 0; i < work->n_rows; i++)
        teaser_classifier_finish(work->model, state_of(work, i));
}

static void classify(const void *argument, int64_t task_index, void *scratch) {
    const update_job *job = argument;
    const batch *work = job->work;
    const teaser_classifier *model = work->model;
    const int64_t first = task_index * SERIES_PER_TASK;
    (void)scratch;
    for (int64_t i = first; i < smaller(first + SERIES_PER_TASK, work->n_rows); i++)
        for (int64_t time = 0; time < count_of(work, i); time++) {
            const double *point = job->points + (i * work->n_times + time) * model->info.n_channels;
            const teaser_status result =
                work->n_rows > 1 ? teaser_classifier_defer(model, state_of(work, i), point)
                                 : teaser_classifier_update(model, state_of(work, i), point);
            if (result == TEASER_DECIDED) break;
        }
}

/* Returns 0, or -1 if memory ran out. */
int teaser_batch_classify(const batch *work, const double *points) {
    const update_job job = {work, points, NULL, 0};
    const int64_t n_tasks = (work->n_rows + SERIES_PER_TASK - 1) / SERIES_PER_TASK;
    return run_tasks(&work->threads, classify, &job, n_tasks, 0) == DONE ? 0 : -1;
}

static void watch(const void *argument, int64_t i, void *scratch) {
    const update_job *job = argument;
    const batch *work = job->work;
    const teaser_detector *model = work->model;
    row_tick *next = job->ticks + i * job->most_ticks;
    int64_t latest = teaser_detector_tick(model, state_of(work, i)).time;
    (void)scratch;
    for (int64_t time = 0; time < count_of(work, i); time++) {
        const double *point = job->points + (i * work->n_times + time) * model->info.n_channels;
        teaser_detector_update(model, state_of(work, i), point);
        const teaser_tick tick = teaser_detector_tick(model, state_of(work, i));
        if (tick.time != latest) *next++ = (row_tick){work->rows_and_counts[i], tick};
        latest = tick.time;
    }
}

/* Writes the new ticks at the start of zeroed room for `most_ticks` of each row.
 * Returns their number, or -1 if memory ran out. */
int teaser_batch_watch(const batch *work, const double *points, row_tick *ticks, int most_ticks) {
    const update_job job = {work, points, ticks, most_ticks};
    if (run_tasks(&work->threads, watch, &job, work->n_rows, 0) != DONE) return -1;
    int n_ticks = 0;
    for (int64_t i = 0; i < work->n_rows * most_ticks; i++)
        if (ticks[i].tick.time) ticks[n_ticks++] = ticks[i];
    return n_ticks;
}
