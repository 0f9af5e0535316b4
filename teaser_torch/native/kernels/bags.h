/* Dense bags, for the exact solver: WordCounter.encode. */

#pragma once

#include "counting.h"

typedef struct {
    bag_source source;
    tensor bags;
} writing;

static void write_tile(const void *argument, int64_t tile, void *scratch) {
    const bag_plan *plan = argument;
    const tensor *bags = &((const writing *)plan->source)->bags;
    int n_lanes = lanes_used(&plan->source->rows, tile);
    tally *own = memset(scratch, 0, tally_bytes(plan));
    for (int64_t index = 0; index < plan->n_extractors; index++) {
        for (int64_t snapshot = 0; snapshot < plan->n_snapshots; snapshot++) {
            if (plan->source->ends.i64[snapshot] < span_of(plan->source, index)) continue;
            floats factors = count_stretch(plan, index, snapshot, tile, own);
            float *piece = bags->f32 + tile * LANES * bags->stride[0] + snapshot * bags->stride[1] +
                           index * plan->n_spellings;
            FOR_EACH_USED (word, own, plan->n_spellings) {
                floats roots = twice_root(own->counts[word]) * factors;
                for (int lane = 0; lane < n_lanes; lane++)
                    piece[lane * bags->stride[0] + word] = roots[lane];
            }
        }
        clear_tally(plan, own);
    }
}

/* The bags must hold zeros, most of which stay. */
status KERNEL(write_bags)(const writing *job) {
    bag_plan plan;
    status result = plan_bags(&job->source, 0, job->bags.size[2], &plan);
    if (result == DONE)
        result =
            run_tasks(&job->source.threads, write_tile, &plan, plan.n_tiles, tally_bytes(&plan));
    free(plan.states);
    return result;
}
