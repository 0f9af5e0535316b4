/* How a trained model lies in memory. Programs need only teaser_info; the exporter fills the rest.
 *
 * A snapshot is a length of prefix at which the model predicts. A source is a channel's values
 * (numbered from 0) or its differences (numbered from n_channels). Brackets give an array's axes.
 */

#ifndef TEASER_MODEL_H
#define TEASER_MODEL_H

#include <stdint.h>

/* Changes with these structures or their meaning. Each exported model checks it. */
#define TEASER_FORMAT 1

/* The letters that are computed together. */
#define TEASER_BLOCK 16

typedef struct {
    int32_t n_channels;
    int32_t n_labels;
    double rate;                      /* the points a second to give it; 0 if unknown */
    const char *const *channel_names; /* [channel] in UTF-8; null if training had no names */
    const char *const *labels;        /* [label] in UTF-8 */
} teaser_info;

/* An extractor reads a window of one source at each point, and spells a word of one-bit letters.
 * The extractors of a group read the same rows: a unit, an origin, and the taps, newest first. */
typedef struct {
    int32_t n_groups;
    int32_t group_size;
    int32_t word_length;
    int32_t max_rows;
    const int32_t *source;       /* [group] */
    const int32_t *is_relative;  /* [group] unit and origin: the running deviation and mean, or 1 */
    const int32_t *dilation;     /* [group] the points from one tap to the next */
    const int32_t *first_filter; /* [group] where its blocks begin in `filters` */
    const int32_t *block_rows;   /* [group][block] the rows that a block of letters reads */
    const float *filters;        /* [group][block][row][letter] a letter is 1 if its sum is > 0 */
    const int32_t *extractor;    /* [group][member] rising */
    const int32_t *span;         /* [extractor] the points under its window; rising */
} teaser_words;

/* A wave is the cosine and sine of a weighted sum of three standardised summaries of the prefix. */
typedef struct {
    int32_t n_summaries;
    int32_t n_waves;
    const int32_t *chosen;  /* [summary] its place among those of all sources; rising */
    const float *median;    /* [snapshot][summary] */
    const float *steepness; /* [snapshot][summary] */
    const float *gain;      /* [snapshot][summary] */
    const int32_t *summary; /* [wave][3] */
    const float *frequency; /* [wave][3] */
} teaser_waves;

/* A calibrated logistic regression for each snapshot. Its features are the words of the
 * extractors that fit in the snapshot, and then each wave's cosine and sine. */
typedef struct {
    const int32_t *n_words;      /* [snapshot] */
    const int32_t *first_weight; /* [snapshot] */
    const float *weights;        /* [snapshot][class][feature], or null */
    const int8_t *small_weights; /* the same, if `weights` is null */
    const float *factor;         /* [snapshot][words, waves][class] on the weights */
    const double *bias;          /* [snapshot][class] */
} teaser_logistic;

/* The slave gives each class's probability at each snapshot. */
typedef struct {
    int32_t n_channels;
    int32_t n_classes;
    int32_t n_snapshots;
    int32_t is_relative;      /* 1 to ignore level and scale; 0 to use `mean` and `scale` */
    const int32_t *snapshots; /* [snapshot] rising */
    const double *mean;       /* [channel] */
    const double *scale;      /* [channel] */
    teaser_words words;
    teaser_waves waves;
    teaser_logistic logistic;
} teaser_slave;

/* The master accepts a prediction if its expected radius exceeds its distance from certainty by
 * at least `threshold`. A label that is accepted `streak` times in a row is final. */
typedef struct {
    int32_t streak;
    double threshold;
    const double *radius; /* [snapshot][class] */
    const double *metric; /* [4] weights of the three squared uncertainties, and a constant */
} teaser_master;

typedef struct {
    teaser_info info;
    teaser_slave slave;
    teaser_master master;
    const double *prior; /* [class] the probabilities before the first snapshot */
} teaser_classifier;

#endif
