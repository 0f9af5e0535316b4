/* One series on its way to a decision: its points, its snapshots, and the stopping rule. */

#include <string.h>

#include "teaser_private.h"

typedef struct {
    int32_t length;   /* the points so far, up to the last one that is no gap */
    int32_t n_gaps;   /* the points since then */
    int32_t n_spelt;  /* the points whose words are counted */
    int32_t snapshot; /* the next one to judge */
    int32_t streak;   /* how often in a row the latest label has been accepted */
    int32_t label;
    int32_t decided;
    int32_t padding; /* doubles follow */
} counters;

/* A state holds its counters and then these arrays, in this order. */
typedef struct {
    counters *at;
    double *probabilities; /* [class] */
    double *previous;      /* [class] those of the snapshot before, weighed by any costs */
    double *origin;        /* [channel] what conditioning subtracts; NAN before its first value */
    double *sums;          /* [source][2] */
    double *values;        /* [time][channel] */
    float *counts;         /* [extractor][word] */
    float *measures;       /* [source][2] the deviation and the mean so far */
    float *scratch;        /* a group's rows, the summaries, or the products to be mixed */
} series;

static int32_t horizon_of(const teaser_slave *slave) {
    return slave->snapshots[slave->n_snapshots - 1];
}

static series series_in(const teaser_slave *slave, void *state) {
    series s;
    s.at = (counters *)state;
    s.probabilities = (double *)(s.at + 1);
    s.previous = s.probabilities + slave->n_classes;
    s.origin = s.previous + slave->n_classes;
    s.sums = s.origin + slave->n_channels;
    s.values = s.sums + 4 * slave->n_channels;
    s.counts = (float *)(s.values + (size_t)horizon_of(slave) * slave->n_channels);
    s.measures = s.counts + teaser_n_words(&slave->words);
    s.scratch = s.measures + 4 * slave->n_channels;
    return s;
}

/* Adds the latest point to the sums of each source that a relative group reads. */
static void measure(const teaser_words *words, teaser_prefix prefix, const series *s) {
    int32_t source = -1; /* such groups stand in order of source */
    for (int32_t group = 0; group < words->n_groups; group++) {
        if (!words->is_relative[group] || words->source[group] == source) continue;
        source = words->source[group];
        const double value = teaser_source_at(prefix, source, prefix.length - 1);
        const double mean = (s->sums[2 * source] += value) / prefix.length;
        const double square = (s->sums[2 * source + 1] += value * value) / prefix.length;
        const double variance = square - mean * mean;
        s->measures[2 * source] = variance > 0 ? (float)sqrt(variance) : 0;
        s->measures[2 * source + 1] = (float)mean;
    }
}

/* Counts the words of any points that wait, the later the more, and gives all the points. */
static teaser_prefix catch_up(const teaser_slave *slave, const series *s) {
    teaser_prefix prefix = {s->values, slave->n_channels, s->at->n_spelt};
    while (prefix.length < s->at->length) {
        s->at->n_spelt = ++prefix.length;
        measure(&slave->words, prefix, s);
        teaser_count_words(&slave->words, prefix, s->measures, (float)prefix.length, s->scratch,
                           s->counts);
    }
    return prefix;
}

static int32_t likeliest(const double *probabilities, int32_t n_classes) {
    int32_t best = 0;
    for (int32_t c = 1; c < n_classes; c++)
        if (probabilities[c] > probabilities[best]) best = c;
    return best;
}

static int32_t cheapest(const teaser_classifier *model, const double *probabilities) {
    const int32_t n = model->slave.n_classes;
    if (!model->choice.errors) return likeliest(probabilities, n);
    int32_t best = 0;
    double least = INFINITY;
    for (int32_t label = 0; label < n; label++) {
        double cost = 0;
        for (int32_t c = 0; c < n; c++)
            cost += probabilities[c] * model->choice.errors[(size_t)c * n + label];
        if (cost < least) {
            least = cost;
            best = label;
        }
    }
    return best;
}

static double weighed(const teaser_classifier *model, const series *s, int32_t c) {
    return s->probabilities[c] * (model->choice.weights ? model->choice.weights[c] : 1);
}

static double total_weighed(const teaser_classifier *model, const series *s) {
    if (!model->choice.weights) return 1;
    double total = 0;
    for (int32_t c = 0; c < model->slave.n_classes; c++) total += weighed(model, s, c);
    return total;
}

/* The uncertainties are 1 less: the top probability, the margin, and that class's previous one. */
static int accepts(const teaser_classifier *model, const series *s) {
    const int32_t n_classes = model->slave.n_classes;
    const double *radii = model->master.radius + (size_t)s->at->snapshot * n_classes;
    const double *metric = model->master.metric, total = total_weighed(model, s);
    double radius = 0, top = 0, second = 0, square = metric[3];
    int32_t leader = 0;
    for (int32_t c = 0; c < n_classes; c++) {
        const double share = weighed(model, s, c) / total;
        radius += share * radii[c];
        if (share > second) second = share > top ? top : share;
        if (share > top) {
            top = share;
            leader = c;
        }
    }
    const double uncertainty[3] = {1 - top, 1 - (top - second), 1 - s->previous[leader]};
    for (int i = 0; i < 3; i++) square += metric[i] * uncertainty[i] * uncertainty[i];
    return radius - sqrt(square) >= model->master.threshold;
}

/* The slave predicts, the master accepts or rejects, and a long enough streak decides. */
static void judge(const teaser_classifier *model, const series *s) {
    const teaser_slave *slave = &model->slave;
    counters *at = s->at;
    const double total = total_weighed(model, s);
    for (int32_t c = 0; c < slave->n_classes; c++)
        s->previous[c] = at->snapshot ? weighed(model, s, c) / total : 1.0 / slave->n_classes;
    teaser_summarise(slave, catch_up(slave, s), at->snapshot, s->scratch);
    teaser_predict(slave, at->snapshot, at->length, s->counts, s->scratch, s->probabilities);

    const int32_t label = cheapest(model, s->probabilities);
    at->streak = !accepts(model, s) ? 0 : label == at->label ? at->streak + 1 : 1;
    at->label = label;
    at->snapshot++;
    at->decided = at->streak >= model->master.streak || at->snapshot == slave->n_snapshots;
}

/* Conditions a point, or a gap if it is null, and judges any snapshot that it completes. */
static void append(const teaser_classifier *model, const series *s, const double *point) {
    const teaser_slave *slave = &model->slave;
    const int32_t n = slave->n_channels;
    double *values = s->values + (size_t)s->at->length * n;
    teaser_condition(&slave->conditioning, point, n, s->origin, s->at->length ? values - n : NULL,
                     values);
    s->at->length++;
    if (s->at->length == slave->snapshots[s->at->snapshot]) judge(model, s);
}

size_t teaser_classifier_size(const teaser_classifier *model) {
    const teaser_slave *slave = &model->slave;
    const size_t n_doubles =
        2 * (size_t)slave->n_classes + (size_t)(5 + horizon_of(slave)) * slave->n_channels;
    const int32_t n_mixed = slave->logistic.mixing ? slave->logistic.n_rows : 0;
    const int32_t n_scratch =
        teaser_max(teaser_max(slave->words.max_rows, slave->waves.n_summaries), n_mixed);
    const size_t n_floats =
        (size_t)teaser_n_words(&slave->words) + 4 * slave->n_channels + n_scratch;
    return sizeof(counters) + (n_doubles + (n_floats + 1) / 2) * sizeof(double);
}

teaser_status teaser_classifier_start(const teaser_classifier *model, void *state, size_t size) {
    if (!teaser_can_hold(state, size, teaser_classifier_size(model))) return TEASER_BAD_STATE;
    const teaser_slave *slave = &model->slave;
    const series s = series_in(slave, state);
    memset(s.at, 0, sizeof *s.at);
    memset(s.sums, 0, 4 * (size_t)slave->n_channels * sizeof *s.sums);
    memset(s.counts, 0, teaser_n_words(&slave->words) * sizeof *s.counts);
    memcpy(s.probabilities, model->prior, slave->n_classes * sizeof *s.probabilities);
    s.at->label = cheapest(model, s.probabilities);
    for (int32_t c = 0; c < slave->n_channels; c++) s.origin[c] = NAN;
    return TEASER_OK;
}

teaser_status teaser_classifier_defer(const teaser_classifier *model, void *state,
                                      const double *point) {
    const teaser_slave *slave = &model->slave;
    const series s = series_in(slave, state);
    if (s.at->decided) return TEASER_DECIDED;
    if (!teaser_is_valid(point, slave->n_channels)) return TEASER_BAD_POINT;

    teaser_find_origin(&slave->conditioning, point, slave->n_channels, s.origin);
    int is_gap = 1;
    for (int32_t c = 0; c < slave->n_channels; c++) is_gap = is_gap && isnan(point[c]);
    if (is_gap) {
        s.at->n_gaps = teaser_min(s.at->n_gaps + 1, horizon_of(slave));
        return TEASER_OK;
    }
    for (; s.at->n_gaps && !s.at->decided; s.at->n_gaps--) append(model, &s, NULL);
    if (!s.at->decided) append(model, &s, point);
    return s.at->decided ? TEASER_DECIDED : TEASER_OK;
}

teaser_status teaser_classifier_update(const teaser_classifier *model, void *state,
                                       const double *point) {
    const teaser_status status = teaser_classifier_defer(model, state, point);
    const series s = series_in(&model->slave, state);
    if (status == TEASER_OK) catch_up(&model->slave, &s);
    return status;
}

void teaser_classifier_finish(const teaser_classifier *model, void *state) {
    const series s = series_in(&model->slave, state);
    const int32_t n_judged = s.at->snapshot ? model->slave.snapshots[s.at->snapshot - 1] : 0;
    if (!s.at->decided && s.at->length > n_judged) judge(model, &s);
    s.at->decided = 1;
}

teaser_decision teaser_classifier_decision(const teaser_classifier *model, const void *state) {
    const counters *at = (const counters *)state;
    const double probability = teaser_classifier_probabilities(model, state)[at->label];
    const teaser_decision decision = {at->label, at->length, at->decided, probability};
    return decision;
}

const double *teaser_classifier_probabilities(const teaser_classifier *model, const void *state) {
    (void)model;
    return (const double *)((const counters *)state + 1);
}
