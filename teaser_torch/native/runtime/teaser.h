/* The teaser_torch runtime: early classification of a sensor's points, one point at a time.
 *
 * It is C99, also compiles as C++, and needs only libm. It never allocates and has no global
 * state. A model is constant, and everything about one sensor lies in a state that the caller
 * owns. So any number of sensors, models and threads can run at once, each state in one thread
 * at a time. A state holds no pointers, and may be copied with memcpy.
 *
 * An exported NAME_model.h declares the model, NAME_model, and the type of its state, NAME_state.
 */

#ifndef TEASER_H
#define TEASER_H

#include <stddef.h>
#include <stdint.h>

#include "teaser_model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The largest magnitude that a point's value may have. */
#define TEASER_MAX_VALUE 1e30

typedef enum {
    TEASER_BAD_STATE = -2, /* the state is too small, or not aligned for a double */
    TEASER_BAD_POINT = -1, /* a value is infinite or too large; the state is unchanged */
    TEASER_OK = 0,
    TEASER_DECIDED = 1
} teaser_status;

/* A series' result. While `decided` is 0, it is the best guess so far. */
typedef struct {
    int32_t label;      /* an index into the model's `labels` */
    int32_t n_seen;     /* the points that the decision used; while undecided, those so far */
    int32_t decided;    /* 1 once the label is final */
    double probability; /* of that label */
} teaser_decision;

/* The bytes that one series' state needs. */
size_t teaser_classifier_size(const teaser_classifier *model);

/* Begins a series in `state`, which has `size` bytes. Call it again for each new series.
 * Returns TEASER_OK or TEASER_BAD_STATE. */
teaser_status teaser_classifier_start(const teaser_classifier *model, void *state, size_t size);

/* Takes the series' next point: one value for each channel, in the model's order and units.
 *
 * NAN is a missing value, and repeats the channel's previous one. Points that are all NAN wait
 * until a later point shows that the series goes on, and that call then does their work too.
 * Returns TEASER_OK, TEASER_BAD_POINT, or TEASER_DECIDED from the decision on. */
teaser_status teaser_classifier_update(const teaser_classifier *model, void *state,
                                       const double *point);

/* The same, but it leaves the point's work to the call that completes a snapshot. That is quicker
 * in all if the states of many sensors do not fit in the cache together. */
teaser_status teaser_classifier_defer(const teaser_classifier *model, void *state,
                                      const double *point);

/* The series has ended: decides it on the points it has, unless it is decided already. */
void teaser_classifier_finish(const teaser_classifier *model, void *state);

/* Where the series stands. */
teaser_decision teaser_classifier_decision(const teaser_classifier *model, const void *state);

/* Each label's probability at the latest snapshot. The result points into `state`. */
const double *teaser_classifier_probabilities(const teaser_classifier *model, const void *state);

#ifdef __cplusplus
}
#endif

#endif
