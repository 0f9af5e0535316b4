/* How a trained model lies in memory. Programs need only teaser_info; the exporter fills the rest.
 *
 * A snapshot is a length of prefix at which the model predicts. A source is a channel's values
 * (numbered from 0) or its differences (numbered from n_channels). Brackets give an array's axes.
 */

#ifndef TEASER_MODEL_H
#define TEASER_MODEL_H

#include <stdint.h>

/* Changes with these structures or their meaning. Each exported model checks it. */
#define TEASER_FORMAT 2

/* The letters that are computed together. */
#define TEASER_BLOCK 16

typedef struct {
    int32_t n_channels;
    int32_t n_labels;
    double rate;                      /* the points a second to give it; 0 if unknown */
    const char *const *channel_names; /* [channel] in UTF-8; null if training had no names */
    const char *const *labels;        /* [label] in UTF-8 */
} teaser_info;

/* One of the two is null. */
typedef struct {
    const float *exact;
    const int8_t *rounded;
} teaser_weights;

/* How raw points become the values that a model reads. */
typedef struct {
    int32_t is_relative; /* 1 to subtract each channel's first point in place of its mean */
    double limit;        /* larger magnitudes are cut off */
    const double *mean;  /* [channel] */
    const double *scale; /* [channel] */
} teaser_conditioning;

/* An extractor reads a window of one source at each point, and spells a word of one-bit letters.
 * The extractors of a group read the same rows: a unit, an origin, and the taps, newest first. */
typedef struct {
    int32_t n_groups;
    int32_t group_size;
    int32_t word_length;
    int32_t max_rows;
    const int32_t *source;       /* [group] */
    const int32_t *is_relative;  /* [group] unit and origin: a deviation and a mean, or else 1 */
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
 * extractors that fit in the snapshot, and then each wave's cosine and sine. Each class has a row
 * of weights, or else a mixture of fewer rows that all classes share. */
typedef struct {
    int32_t n_rows;
    const int32_t *n_words;      /* [snapshot] */
    const int32_t *first_weight; /* [snapshot] */
    teaser_weights weights;      /* [snapshot][row][feature] */
    const float *factor;         /* [snapshot][words, waves][row] on the weights */
    const float *mixing;         /* [class][row]; null if the rows are the classes */
    const double *bias;          /* [snapshot][class] */
} teaser_logistic;

/* The slave gives each class's probability at each snapshot. */
typedef struct {
    int32_t n_channels;
    int32_t n_classes;
    int32_t n_snapshots;
    const int32_t *snapshots; /* [snapshot] rising */
    teaser_conditioning conditioning;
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

/* The label is that of least expected cost, and the master judges each class's share of the cost
 * at stake. Without costs both pointers are null, and these are the probabilities themselves. */
typedef struct {
    const double *errors;  /* [true class][label] */
    const double *weights; /* [class] on the probabilities */
} teaser_choice;

typedef struct {
    teaser_info info;
    teaser_slave slave;
    teaser_choice choice;
    teaser_master master;
    const double *prior; /* [class] the probabilities before the first snapshot */
} teaser_classifier;

/* A value is built again from its changes, and fades meanwhile. A change is left out if it is over
 * a limit times the usual one: the fifth largest of the stride's, and of earlier strides' peaks. */
typedef struct {
    int32_t n_peaks; /* 0 leaves the values as they are */
    double keep;
    const double *limits; /* [channel] */
} teaser_steadying;

/* A detector keeps running means, which forget: each tick, a mean's sum becomes
 * keep * sum + (1 - keep) * value. Its input is a tick's cell, [signal][channel]: the means over
 * the stride of the value, of its square, and of its squared change over each lag. */
typedef struct {
    int32_t n_lags;
    int32_t n_memories;
    int32_t n_stretches;
    int32_t n_contrasted; /* the signals that are kept for each stretch of the past */
    double background_keep;
    double floor_share;    /* of the background's change at the middle lag, added to `floor` */
    double least_variance; /* of a contrast */
    double least_novelty;
    double swamping;      /* the growth of the background's variance in a tick that is reported */
    int32_t n_settling;   /* the first ticks, in which it is not */
    const int32_t *lags;  /* [lag] in points */
    const int32_t *edges; /* [stretch + 1] in ticks before the present */
    const double *keep;   /* [memory] */
    const double *floor;  /* [channel] added to a variance before its logarithm */
} teaser_views;

typedef struct {
    int32_t n_inputs;
    int32_t n_outputs;
    teaser_weights weights; /* [output][input] */
    const float *factor;    /* [output] on the weights */
    const float *bias;      /* [output] */
} teaser_layer;

/* An expert's outputs are a logit for each label, one for the background, and one for the share
 * of the event that has passed. An expert with no inputs is left out. */
typedef struct {
    teaser_layer hidden;
    teaser_layer output;
} teaser_expert;

/* The expert on words is linear, on the roots of their running shares. */
typedef struct {
    int32_t n_memories;
    double least_share;
    const double *keep; /* [memory] */
    teaser_words words;
    teaser_layer output; /* its inputs are [memory][extractor][word] */
} teaser_bags;

/* An alarm sounds when the score passes `threshold`, and re-arms after `quiet` ticks at or below
 * `release`. The score is the smoothed odds, less some of the stream's excess over `usual`. */
typedef struct {
    int32_t quiet;
    double threshold;
    double release;
    double smoothing_keep;
    double following;
    double usual;
    double calm_keep;
    double calm_odds;    /* ticks with higher log-odds count less and less as background */
    double prior_weight; /* of `usual` in the stream's background */
    double ending;       /* the score is 0 while the progress is higher */
} teaser_rule;

typedef struct {
    teaser_info info;
    int32_t stride;
    int32_t reach; /* the points before a stride that its words and lags read */
    double max_odds;
    const double *shares;  /* [expert] its weight in the odds, the words first */
    const double *lengths; /* [label] the points in a typical event */
    teaser_conditioning conditioning;
    teaser_steadying steadying;
    teaser_bags bags;
    teaser_views views;
    teaser_expert spectrum;
    teaser_expert contrast;
    teaser_expert level;
    teaser_rule rule;
} teaser_detector;

#endif
