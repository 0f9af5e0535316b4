/* Many series in one call, for Python's streams. Exported folders do not hold this file.
 *
 * `states` holds a state for each series, and `rows` says which of them to work on.
 */

#include "../kernels/tasks.h"
#include "teaser.h"

enum { ROWS_PER_TASK = 16 };

typedef struct {
    const teaser_classifier *model;
    char *states;
    int64_t size;
    const int64_t *rows;
    int64_t n_rows;
    const double *points; /* [row][time][channel] */
    int64_t n_times;
    const int64_t *counts; /* [row] the points that are no padding */
} update_job;

static void update_rows(const void *argument, int64_t index, void *scratch) {
    const update_job *job = argument;
    const int32_t n_channels = job->model->slave.n_channels;
    (void)scratch;
    for (int64_t i = index * ROWS_PER_TASK; i < smaller((index + 1) * ROWS_PER_TASK, job->n_rows);
         i++) {
        char *state = job->states + job->rows[i] * job->size;
        for (int64_t time = 0; time < job->counts[i]; time++) {
            const double *point = job->points + (i * job->n_times + time) * n_channels;
            const teaser_status result = job->n_rows > 1
                                             ? teaser_classifier_defer(job->model, state, point)
                                             : teaser_classifier_update(job->model, state, point);
            if (result == TEASER_DECIDED) break;
        }
    }
}

teaser_status teaser_batch_start(const teaser_classifier *model, char *states, int64_t size,
                                 const int64_t *rows, int64_t n_rows) {
    for (int64_t i = 0; i < n_rows; i++)
        if (teaser_classifier_start(model, states + rows[i] * size, size)) return TEASER_BAD_STATE;
    return TEASER_OK;
}

/* Passes over any point that is infinite or too large. */
status teaser_batch_update(const teaser_classifier *model, char *states, int64_t size,
                           const int64_t *rows, int64_t n_rows, const double *points,
                           int64_t n_times, const int64_t *counts, const pool *threads) {
    const update_job job = {model, states, size, rows, n_rows, points, n_times, counts};
    return run_tasks(threads, update_rows, &job, (n_rows + ROWS_PER_TASK - 1) / ROWS_PER_TASK, 0);
}

void teaser_batch_finish(const teaser_classifier *model, char *states, int64_t size,
                         const int64_t *rows, int64_t n_rows) {
    for (int64_t i = 0; i < n_rows; i++) teaser_classifier_finish(model, states + rows[i] * size);
}
