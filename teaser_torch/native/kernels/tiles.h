/* What spelling and counting share. Both work on tiles: LANES series, one in each lane of a
 * vector, so that a stretch of time fills the vectors however short it is. */

#pragma once

#include "tasks.h"

enum { OVERRUN = 1 }; /* times after the last, which spelling may read and write */

/* A row of the `extractors` tensor. They are in order of span, as in a bag. */
typedef struct {
    int64_t span, dilation;
    int64_t unit, origin, source; /* rows of the signal table */
} extractor;

/* The series in a tile's lane. The last tile repeats its last series in the lanes left over. */
static inline int64_t series_in(const tensor *rows, int64_t tile, int lane) {
    return rows->i64[smaller(tile * LANES + lane, rows->size[0] - 1)];
}

static inline int lanes_used(const tensor *rows, int64_t tile) {
    return smaller(LANES, rows->size[0] - tile * LANES);
}

/* The (time, lane) words of one tile and extractor. Each is stored as word * LANES + lane, which
 * is its place among the tile's counts. */
static inline uint16_t *words_of(const tensor *words, int64_t tile, int64_t index) {
    return words->u16 + tile * words->stride[0] + index * words->stride[1];
}

static inline bool has_room(const tensor *words, const tensor *rows, int64_t n_times) {
    return words->size[0] == (rows->size[0] + LANES - 1) / LANES && words->size[3] == LANES &&
           words->size[2] >= n_times + OVERRUN;
}
