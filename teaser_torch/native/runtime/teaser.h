/* The teaser_torch runtime: early decisions and alarms from a sensor, one point at a time.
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
    TEASER_DECIDED = 1, /* a classifier's label is final */
    TEASER_ALARM = 2    /* a detector raises an alarm at this point */
} teaser_status;

/* ---- A classifier names the class of a series that has a beginning. ---- */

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

/* ---- A detector raises alarms on a stream that never ends. ---- */

/* What a detector says at a tick: the end of each stride, which is a fixed number of points. */
typedef struct {
    int64_t time;       /* the points so far at that tick; 0 before the first */
    int64_t start;      /* the point, counted from 0, at which the event seems to have begun */
    double probability; /* that an event of this label is going on */
    double odds;        /* the log-odds that any event is */
    double progress;    /* the share of the event that seems to have passed */
    double score;       /* from 0 to 1; an alarm sounds when it passes the threshold */
    int32_t label;      /* an index into the model's `labels` */
    uint8_t is_alarm;
    uint8_t is_armed; /* 0 from an alarm until its event has ended; no other can sound meanwhile */
    uint8_t is_swamped; /* the background has just grown manyfold, and will hide events for long.
                           To recover at once, start the stream again. */
} teaser_tick;

/* The bytes that one stream's state needs, however long the stream is. */
size_t teaser_detector_size(const teaser_detector *model);

/* Begins a stream in `state`, which has `size` bytes. Returns TEASER_OK or TEASER_BAD_STATE. */
teaser_status teaser_detector_start(const teaser_detector *model, void *state, size_t size);

/* Takes the stream's next point: one value for each channel, in the model's order and units.
 * NAN is a missing value, and repeats the channel's previous one.
 * Returns TEASER_OK, TEASER_BAD_POINT, or TEASER_ALARM once for each event. */
teaser_status teaser_detector_update(const teaser_detector *model, void *state,
                                     const double *point);

/* The latest tick. After TEASER_ALARM, it describes that alarm. */
teaser_tick teaser_detector_tick(const teaser_detector *model, const void *state);

#ifdef __cplusplus
}
#endif

#endif
