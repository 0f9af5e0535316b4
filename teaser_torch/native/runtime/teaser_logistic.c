/* From word counts and summaries to each class's probability. */

#include "teaser_private.h"

enum { CHUNK = 128 }; /* features on the stack at once */
enum { WORDS, WAVES };

/* Adds `n` features of one kind, from `column` on, to each row's product. */
static void weigh(const teaser_slave *slave, int32_t snapshot, int kind, int32_t column,
                  const float *features, int32_t n, double *products) {
    const teaser_logistic *logistic = &slave->logistic;
    const int32_t width = logistic->n_words[snapshot] + 2 * slave->waves.n_waves;
    const float *factor = logistic->factor + (size_t)(2 * snapshot + kind) * logistic->n_rows;
    size_t at = (size_t)logistic->first_weight[snapshot] + column;
    for (int32_t row = 0; row < logistic->n_rows; row++, at += width)
        products[row] += factor[row] * teaser_dot(logistic->weights, at, features, n);
}

/* A word's feature is the root of its share of its extractor's count, in a bag of unit length. */
static void weigh_words(const teaser_slave *slave, int32_t snapshot, int32_t length,
                        const float *counts, double *products) {
    const teaser_words *words = &slave->words;
    int32_t n_active = slave->logistic.n_words[snapshot] >> words->word_length;
    while (n_active && words->span[n_active - 1] > length) n_active--;
    const int32_t n_words = n_active << words->word_length;
    const int32_t run = teaser_min(CHUNK, 1 << words->word_length); /* words with one scale */
    float features[CHUNK];
    for (int32_t column = 0; column < n_words; column += CHUNK) {
        const int32_t n = teaser_min(CHUNK, n_words - column);
        for (int32_t i = 0; i < n; i += run) {
            const int32_t span = words->span[(column + i) >> words->word_length];
            const float total = (float)(length + span) * (float)(length - span + 1) / 2;
            teaser_scale_roots(counts + column + i, 1 / sqrtf(total * (float)n_active), run,
                               features + i);
        }
        weigh(slave, snapshot, WORDS, column, features, n, products);
    }
}

static void weigh_waves(const teaser_slave *slave, int32_t snapshot, const float *summaries,
                        double *products) {
    const int32_t *summary = slave->waves.summary;
    const float *frequency = slave->waves.frequency;
    const int32_t n_features = 2 * slave->waves.n_waves;
    float features[CHUNK];
    for (int32_t done = 0; done < n_features; done += CHUNK) {
        const int32_t n = teaser_min(CHUNK, n_features - done);
        for (int32_t i = 0; i < n; i += 2, summary += 3, frequency += 3) {
            float phase = 0;
            for (int term = 0; term < 3; term++)
                phase += frequency[term] * summaries[summary[term]];
            features[i] = cosf(phase);
            features[i + 1] = sinf(phase);
        }
        const int32_t column = slave->logistic.n_words[snapshot] + done;
        weigh(slave, snapshot, WAVES, column, features, n, products);
    }
}

static void softmax(double *logits, int32_t n) {
    double highest = logits[0], total = 0;
    for (int32_t c = 1; c < n; c++)
        if (logits[c] > highest) highest = logits[c];
    for (int32_t c = 0; c < n; c++) total += logits[c] = exp(logits[c] - highest);
    for (int32_t c = 0; c < n; c++) logits[c] /= total;
}

/* Turns the rows' products into the classes', in place. */
static void mix(const teaser_slave *slave, float *scratch, double *products) {
    const int32_t n_rows = slave->logistic.n_rows;
    const teaser_weights mixing = {slave->logistic.mixing, NULL};
    for (int32_t row = 0; row < n_rows; row++) scratch[row] = (float)products[row];
    for (int32_t c = 0; c < slave->n_classes; c++)
        products[c] = teaser_dot(mixing, (size_t)c * n_rows, scratch, n_rows);
}

TEASER_HOT void teaser_predict(const teaser_slave *slave, int32_t snapshot, int32_t length,
                               const float *counts, float *summaries, double *probabilities) {
    for (int32_t row = 0; row < slave->logistic.n_rows; row++) probabilities[row] = 0;
    weigh_words(slave, snapshot, length, counts, probabilities);
    weigh_waves(slave, snapshot, summaries, probabilities);
    if (slave->logistic.mixing) mix(slave, summaries, probabilities);
    for (int32_t c = 0; c < slave->n_classes; c++)
        probabilities[c] += slave->logistic.bias[(size_t)snapshot * slave->n_classes + c];
    softmax(probabilities, slave->n_classes);
}
