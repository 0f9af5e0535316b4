/* What spelling and counting share: extractors, and words in tiles of series. */

#pragma once

#include "tasks.h"

enum {
    TILE = 8,   /* series that lie side by side, so that a stretch of any length fills vectors */
    OVERRUN = 4 /* times after the last, which spelling may read and write */
};

/* A row of the `extractors` tensor. They are in order of span, as in a bag. */
typedef struct {
    int64_t span, dilation;
    int64_t unit, origin, source; /* rows of the signal table */
} extractor;

/* The series in a tile's lane. The last tile repeats its last series in the lanes left over. */
static inline int64_t series_in(const tensor *rows, int64_t tile, int lane) {
    return rows->i64[smaller(tile * TILE + lane, rows->size[0] - 1)];
}

static inline int lanes_used(const tensor *rows, int64_t tile) {
    return smaller(TILE, rows->size[0] - tile * TILE);
}

/* The (time, lane) words of one tile and extractor. */
static inline uint16_t *words_of(const tensor *words, int64_t tile, int64_t index) {
    return words->u16 + tile * words->stride[0] + index * words->stride[1];
}

static inline bool has_room(const tensor *words, const tensor *rows, int64_t n_times) {
    return words->size[0] == (rows->size[0] + TILE - 1) / TILE && words->size[3] == TILE &&
           words->size[2] >= n_times + OVERRUN;
}
