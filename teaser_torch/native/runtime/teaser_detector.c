/* One endless stream: its points, the experts that judge each stride, and the alarm rule. */

#include <string.h>

#include "teaser_private.h"

enum { CHUNK = 128 }; /* words on the stack at once */
enum { RANK = 5 };    /* of the usual change */

typedef struct {
    teaser_tick tick;
    int64_t age;       /* the ticks so far */
    int32_t n_waiting; /* the points since the latest */
    int32_t n_low;     /* the latest ticks with a score of at most `release`, up to `quiet` */
    double smoothed, smoothed_total; /* the sums behind the running mean of the odds */
    double calm, calm_total;         /* and behind that of the background's excess */
} counters;

/* A state holds its counters and then these arrays, in this order. */
typedef struct {
    counters *at;
    double *origin;     /* [channel] what conditioning subtracts; NAN before its first value */
    double *values;     /* [reach + stride][channel] */
    double *bag_totals; /* [memory] */
    teaser_past past;
    double *peaks; /* [channel][tick] the largest changes, the newest last; only in steadying */
    double *unsteadied; /* [channel] the latest tick's last values as they came; likewise */
    float *bags;        /* [memory][extractor][word] sums */
    float *shares;      /* [extractor][word] of the latest stride */
    float *measures;    /* [source][2] the background's deviation and mean */
    float *outputs;     /* [output] of one expert */
    float *summed;      /* [output] of all experts */
    float *hidden;      /* [unit] */
    float *features;    /* a view's, or a group's rows */
    size_t size;
} stream;

/* The next `n` items of a state. With no state, only its size is counted. */
static void *take(stream *s, size_t n, size_t item_size) {
    void *start = s->at ? (char *)s->at + s->size : NULL;
    s->size += n * item_size;
    return start;
}

static double *doubles(stream *s, size_t n) { return (double *)take(s, n, sizeof(double)); }

static float *floats(stream *s, size_t n) { return (float *)take(s, n, sizeof(float)); }

static stream stream_in(const teaser_detector *model, void *state) {
    const teaser_views *views = &model->views;
    const teaser_expert *experts[] = {&model->spectrum, &model->contrast, &model->level};
    const size_t n = model->info.n_channels, n_words = teaser_n_words(&model->bags.words);
    const size_t cell = (2 + views->n_lags) * n, contrasted = views->n_contrasted * n;
    int32_t n_units = 0, n_features = model->bags.words.max_rows;
    for (int i = 0; i < 3; i++) {
        n_units = teaser_max(n_units, experts[i]->hidden.n_outputs);
        n_features = teaser_max(n_features, experts[i]->hidden.n_inputs);
    }
    stream s;
    s.at = (counters *)state;
    s.size = sizeof(counters);
    s.origin = doubles(&s, n);
    s.values = doubles(&s, (size_t)(model->reach + model->stride) * n);
    s.bag_totals = doubles(&s, model->bags.n_memories);
    s.past.totals = doubles(&s, views->n_memories + 1);
    s.past.recent = doubles(&s, views->n_memories * cell);
    s.past.background = doubles(&s, cell);
    s.past.cells = doubles(&s, views->edges[views->n_stretches] * contrasted);
    s.past.contrasts = doubles(&s, 2 * views->n_stretches * contrasted);
    s.past.mean = doubles(&s, cell);
    s.past.scratch = doubles(&s, cell);
    s.peaks = doubles(&s, model->steadying.n_peaks * n);
    s.unsteadied = doubles(&s, model->steadying.n_peaks ? n : 0);
    s.past.usual = floats(&s, cell);
    s.bags = floats(&s, model->bags.n_memories * n_words);
    s.shares = floats(&s, n_words);
    s.measures = floats(&s, 4 * n);
    s.outputs = floats(&s, model->info.n_labels + 2);
    s.summed = floats(&s, model->info.n_labels + 2);
    s.hidden = floats(&s, n_units);
    s.features = floats(&s, n_features);
    s.size += s.size % sizeof(double);
    return s;
}

static double sigmoid(double x) { return 1 / (1 + exp(-x)); }

static int32_t likeliest(const float *logits, int32_t n) {
    int32_t best = 0;
    for (int32_t i = 1; i < n; i++)
        if (logits[i] > logits[best]) best = i;
    return best;
}

/* The sum of exp(logit * scale), over that of the highest logit. */
static float sum_of_ratios(const float *logits, int32_t n, float scale) {
    const float highest = logits[likeliest(logits, n)];
    float sum = 0;
    for (int32_t i = 0; i < n; i++) sum += expf((logits[i] - highest) * scale);
    return sum;
}

/* Adds `n` of a layer's inputs, from `first` on, to its outputs. */
static void weigh(const teaser_layer *layer, int32_t first, const float *inputs, int32_t n,
                  float *outputs) {
    size_t at = first;
    for (int32_t i = 0; i < layer->n_outputs; i++, at += layer->n_inputs)
        outputs[i] += layer->factor[i] * teaser_dot(layer->weights, at, inputs, n);
}

static void begin_with_bias(const teaser_layer *layer, float *outputs) {
    memcpy(outputs, layer->bias, layer->n_outputs * sizeof *outputs);
}

/* Keeps the RANK largest sizes, in falling order. */
static void rank(double *largest, double size) {
    for (int i = RANK - 1; i >= 0 && size > largest[i]; i--) {
        if (i < RANK - 1) largest[i + 1] = largest[i];
        largest[i] = size;
    }
}

/* Rewrites one channel of the latest stride. */
static void steady(const teaser_detector *model, const stream *s, int32_t channel) {
    const int32_t n = model->info.n_channels, n_peaks = model->steadying.n_peaks;
    const ptrdiff_t end = (ptrdiff_t)model->stride * n;
    double *values = s->values + (size_t)model->reach * n + channel;
    double *peaks = s->peaks + (size_t)channel * n_peaks, *before = s->unsteadied + channel;
    double largest[RANK] = {0};
    for (ptrdiff_t at = 0; at < end; at += n)
        rank(largest, fabs(values[at] - (at ? values[at - n] : *before)));
    const double peak = largest[0];
    for (int32_t i = 0; i < n_peaks; i++) rank(largest, peaks[i]);
    memmove(peaks, peaks + 1, (n_peaks - 1) * sizeof *peaks);
    peaks[n_peaks - 1] = peak;

    const double limit = model->steadying.limits[channel] * largest[RANK - 1];
    const int is_flat = !(limit > 0) && s->at->age >= RANK;
    for (ptrdiff_t at = 0; at < end; at += n) {
        const double change = values[at] - *before;
        *before = values[at];
        values[at] = model->steadying.keep * values[at - n];
        if (is_flat || fabs(change) <= limit) values[at] += change;
    }
}

/* Relative words measure a value from the background's mean, and a difference from 0. */
static void spell_stride(const teaser_detector *model, const stream *s) {
    const int32_t n = model->info.n_channels, n_words = teaser_n_words(&model->bags.words);
    for (int32_t c = 0; c < n; c++) {
        const double mean = s->past.mean[c], variance = s->past.mean[n + c] - mean * mean;
        s->measures[2 * c] = variance > 0 ? sqrtf((float)variance) : 0;
        s->measures[2 * c + 1] = (float)mean;
        s->measures[2 * (n + c)] = sqrtf((float)s->past.mean[2 * n + c]);
    }
    memset(s->shares, 0, n_words * sizeof *s->shares);
    teaser_prefix prefix = {s->values, n, model->reach};
    while (prefix.length++ < model->reach + model->stride)
        teaser_count_words(&model->bags.words, prefix, s->measures, 1, s->features, s->shares);
}

static void fade_words(float *TEASER_RESTRICT sums, const float *TEASER_RESTRICT counts, int32_t n,
                       float keep, float gain, float least) {
    for (; n >= TEASER_LANES; n -= TEASER_LANES, sums += TEASER_LANES, counts += TEASER_LANES)
        for (int i = 0; i < TEASER_LANES; i++)
            sums[i] = keep * sums[i] + (gain * counts[i] + least);
    for (int i = 0; i < n; i++) sums[i] = keep * sums[i] + (gain * counts[i] + least);
}

TEASER_HOT static void ask_words(const teaser_detector *model, const stream *s) {
    const teaser_bags *bags = &model->bags;
    const int32_t n_words = teaser_n_words(&bags->words);
    begin_with_bias(&bags->output, s->outputs);
    for (int32_t memory = 0; memory < bags->n_memories; memory++) {
        const double keep = bags->keep[memory];
        const float scale = 1 / sqrtf((float)teaser_fade(s->bag_totals + memory, keep, 1));
        float *sums = s->bags + (size_t)memory * n_words, roots[CHUNK];
        fade_words(sums, s->shares, n_words, (float)keep, (float)((1 - keep) / model->stride),
                   (float)((1 - keep) * bags->least_share));
        for (int32_t word = 0; word < n_words; word += CHUNK) {
            const int32_t n = teaser_min(CHUNK, n_words - word);
            teaser_scale_roots(sums + word, scale, n, roots);
            weigh(&bags->output, memory * n_words + word, roots, n, s->outputs);
        }
    }
}

TEASER_HOT static void ask_expert(const teaser_expert *expert, const stream *s) {
    begin_with_bias(&expert->hidden, s->hidden);
    weigh(&expert->hidden, 0, s->features, expert->hidden.n_inputs, s->hidden);
    for (int32_t i = 0; i < expert->hidden.n_outputs; i++)
        s->hidden[i] = s->hidden[i] > 0 ? s->hidden[i] : 0;
    begin_with_bias(&expert->output, s->outputs);
    weigh(&expert->output, 0, s->hidden, expert->output.n_inputs, s->outputs);
}

/* Adds the outputs of expert number `index` to those of the others, and its odds to the tick's. */
static void count_vote(const teaser_detector *model, const stream *s, int index) {
    const int32_t n = model->info.n_labels;
    const float event =
        s->outputs[likeliest(s->outputs, n)] + logf(sum_of_ratios(s->outputs, n, 1));
    s->at->tick.odds += model->shares[index] * teaser_clamp(event - s->outputs[n], model->max_odds);
    for (int32_t i = 0; i < n + 2; i++) s->summed[i] += s->outputs[i];
}

/* The experts' odds are mixed by their shares, and their other outputs are averaged. */
static void judge(const teaser_detector *model, const stream *s) {
    const int32_t n = model->info.n_labels;
    const teaser_prefix prefix = {s->values, model->info.n_channels, model->reach + model->stride};
    teaser_tick *tick = &s->at->tick;
    int n_experts = 0;
    tick->odds = 0;
    memset(s->summed, 0, (n + 2) * sizeof *s->summed);
    if (model->steadying.n_peaks)
        for (int32_t c = 0; c < model->info.n_channels; c++) steady(model, s, c);
    tick->is_swamped =
        teaser_remember(model, prefix, &s->past) && s->at->age > model->views.n_settling;
    spell_stride(model, s);
    ask_words(model, s);
    count_vote(model, s, n_experts++);
    if (model->spectrum.hidden.n_inputs) {
        teaser_view_spectrum(model, &s->past, s->features);
        ask_expert(&model->spectrum, s);
        count_vote(model, s, n_experts++);
    }
    if (model->contrast.hidden.n_inputs) {
        teaser_view_contrast(model, &s->past, s->at->age, s->features);
        ask_expert(&model->contrast, s);
        count_vote(model, s, n_experts++);
    }
    if (model->level.hidden.n_inputs) {
        teaser_view_level(model, &s->past, s->features);
        ask_expert(&model->level, s);
        count_vote(model, s, n_experts++);
    }
    tick->label = likeliest(s->summed, n);
    tick->probability = sigmoid(tick->odds) / sum_of_ratios(s->summed, n, 1 / (float)n_experts);
    tick->progress = sigmoid(s->summed[n + 1] / (float)n_experts);
    tick->time = s->at->age * model->stride;
    const int32_t elapsed =
        teaser_max(1, (int32_t)rint(tick->progress * model->lengths[tick->label]));
    tick->start = tick->time > elapsed ? tick->time - elapsed : 0;
}

static void apply_rule(const teaser_rule *rule, counters *at) {
    teaser_tick *tick = &at->tick;
    const double weight = sigmoid(rule->calm_odds - tick->odds);
    teaser_fade(&at->calm, rule->calm_keep, weight * (tick->odds - rule->usual));
    teaser_fade(&at->calm_total, rule->calm_keep, weight);
    const double excess = at->calm > 0 ? at->calm / (at->calm_total + rule->prior_weight) : 0;
    teaser_fade(&at->smoothed, rule->smoothing_keep, tick->odds);
    teaser_fade(&at->smoothed_total, rule->smoothing_keep, 1);
    const double odds = at->smoothed / at->smoothed_total - rule->following * excess;
    tick->score = tick->progress <= rule->ending ? sigmoid(odds) : 0;

    at->n_low = tick->score > rule->release ? 0 : teaser_min(at->n_low + 1, rule->quiet);
    const int is_high = tick->score > rule->threshold;
    tick->is_alarm = is_high && tick->is_armed;
    tick->is_armed = !is_high && (tick->is_armed || at->n_low >= rule->quiet);
}

size_t teaser_detector_size(const teaser_detector *model) { return stream_in(model, NULL).size; }

teaser_status teaser_detector_start(const teaser_detector *model, void *state, size_t size) {
    if (!teaser_can_hold(state, size, teaser_detector_size(model))) return TEASER_BAD_STATE;
    const stream s = stream_in(model, state);
    memset(state, 0, s.size);
    s.at->tick.is_armed = 1;
    for (int32_t c = 0; c < model->info.n_channels; c++) s.origin[c] = NAN;
    return TEASER_OK;
}

teaser_status teaser_detector_update(const teaser_detector *model, void *state,
                                     const double *point) {
    const int32_t n = model->info.n_channels;
    if (!teaser_is_valid(point, n)) return TEASER_BAD_POINT;
    const stream s = stream_in(model, state);
    double *values = s.values + (size_t)(model->reach + s.at->n_waiting) * n;
    teaser_find_origin(&model->conditioning, point, n, s.origin);
    const double *before = model->steadying.n_peaks && !s.at->n_waiting ? s.unsteadied : values - n;
    teaser_condition(&model->conditioning, point, n, s.origin, before, values);
    if (!s.at->age && !s.at->n_waiting) /* the first point stands in for earlier ones */
        for (double *earlier = s.values; earlier < values; earlier += n)
            memcpy(earlier, values, n * sizeof *values);
    if (++s.at->n_waiting < model->stride) return TEASER_OK;

    s.at->age++;
    s.at->n_waiting = 0;
    judge(model, &s);
    apply_rule(&model->rule, s.at);
    memmove(s.values, s.values + (size_t)model->stride * n,
            (size_t)model->reach * n * sizeof *values);
    return s.at->tick.is_alarm ? TEASER_ALARM : TEASER_OK;
}

teaser_tick teaser_detector_tick(const teaser_detector *model, const void *state) {
    (void)model;
    return ((const counters *)state)->tick;
}
