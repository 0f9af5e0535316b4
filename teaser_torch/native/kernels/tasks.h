/* A kernel's arguments, and how its tasks are shared among torch's threads. */

#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef enum { DONE, OUT_OF_MEMORY, OUT_OF_RANGE } status;

/* Strides count elements, and the last is 1. `data` is NULL for an argument that was left out. */
typedef struct {
    union {
        void *data;
        float *f32;
        double *f64;
        uint16_t *u16;
        int64_t *i64;
    };
    int64_t size[4], stride[4];
} tensor;

/* `parallel` is GOMP_parallel of the OpenMP runtime that torch has loaded. So the kernels run on
 * the threads of torch's own pool, and this library links to neither. */
typedef struct {
    void (*parallel)(void (*work)(void *), void *argument, unsigned n_threads, unsigned flags);
    int64_t n_threads;
} pool;

static inline int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

static inline int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

/* Whether every index of a contiguous tensor with one axis is in [0, limit). */
static inline bool all_below(const tensor *indices, int64_t limit) {
    for (int64_t i = 0; i < indices->size[0]; i++)
        if (indices->i64[i] < 0 || indices->i64[i] >= limit) return false;
    return true;
}

/* Whether 0 <= start < ends[0] < ends[1] < ... <= limit, with one end at least. */
static inline bool are_increasing(int64_t start, const tensor *ends, int64_t limit) {
    for (int64_t i = 0; i < ends->size[0]; start = ends->i64[i++])
        if (start < 0 || ends->i64[i] <= start || ends->i64[i] > limit) return false;
    return ends->size[0] > 0;
}

/* Memory that is aligned for any vector, or NULL. */
static inline void *aligned_memory(int64_t n_bytes) {
    void *memory;
    return posix_memalign(&memory, 64, n_bytes + 1) ? NULL : memory;
}

/* No two tasks write to one place, so a result does not depend on which thread takes which.
 * `scratch` is the thread's own, aligned for any vector, and holds what its last task left. */
typedef void task(const void *job, int64_t index, void *scratch);

typedef struct {
    task *run;
    const void *job;
    int64_t n_tasks, scratch_bytes;
    _Atomic int64_t next;
} task_queue;

static void take_tasks(void *argument) {
    task_queue *queue = argument;
    void *scratch = aligned_memory(queue->scratch_bytes);
    if (!scratch) return;
    for (int64_t index; (index = queue->next++) < queue->n_tasks;)
        queue->run(queue->job, index, scratch);
    free(scratch);
}

static status run_tasks(const pool *threads, task *run, const void *job, int64_t n_tasks,
                        int64_t scratch_bytes) {
    task_queue queue = {run, job, n_tasks, scratch_bytes, 0};
    if (threads->parallel && threads->n_threads > 1 && n_tasks > 1)
        threads->parallel(take_tasks, &queue, threads->n_threads, 0);
    else
        take_tasks(&queue);
    return queue.next < n_tasks ? OUT_OF_MEMORY : DONE;
}
