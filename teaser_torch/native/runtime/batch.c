/* Many series in one call, for Python's streams. Exported folders do not hold this file.
 *
 * `states` holds a state for each series, and `rows` says which of them to work on.
 */

#include "teaser.h"

teaser_status teaser_batch_start(const teaser_classifier *model, char *states, int64_t size,
                                 const int64_t *rows, int64_t n_rows) {
    for (int64_t i = 0; i < n_rows; i++)
        if (teaser_classifier_start(model, states + rows[i] * size, size)) return TEASER_BAD_STATE;
    return TEASER_OK;
}

/* Gives each row its count of the [row][time][channel] points, and passes over any bad one. */
void teaser_batch_update(const teaser_classifier *model, char *states, int64_t size,
                         const int64_t *rows, int64_t n_rows, const double *points, int64_t n_times,
                         const int64_t *counts) {
    for (int64_t i = 0; i < n_rows; i++)
        for (int64_t time = 0; time < counts[i]; time++) {
            const double *point = points + (i * n_times + time) * model->slave.n_channels;
            char *state = states + rows[i] * size;
            const teaser_status status = n_rows > 1 ? teaser_classifier_defer(model, state, point)
                                                    : teaser_classifier_update(model, state, point);
            if (status == TEASER_DECIDED) break;
        }
}

void teaser_batch_finish(const teaser_classifier *model, char *states, int64_t size,
                         const int64_t *rows, int64_t n_rows) {
    for (int64_t i = 0; i < n_rows; i++) teaser_classifier_finish(model, states + rows[i] * size);
}
