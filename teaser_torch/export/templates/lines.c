/* An example program, and no part of the library. It does what `teaser-predict --follow` does.
 *
 * Each line of standard input is one point: a number for each channel, with commas between them,
 * and `nan` or nothing for a missing one. An empty line ends a series. Results are written as CSV.
 */

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "name_model.h"

#define SPACE " \t\r\n"

typedef enum { POINT, END_OF_SERIES, END_OF_INPUT } line_kind;

static unsigned long line_number, n_points, n_skipped;

static void skip_line(const char *reason) {
    fprintf(stderr, "Skipped line %lu: %s.\n", line_number, reason);
    n_skipped++;
}

static int parse_point(char *text, double *point) {
    for (int c = 0; c < NAME_N_CHANNELS; c++) {
        char *end;
        point[c] = strtod(text, &end);
        if (end == text) point[c] = NAN;
        if (fabs(point[c]) > TEASER_MAX_VALUE) return 0;
        end += strspn(end, SPACE);
        if (*end != (c + 1 < NAME_N_CHANNELS ? ',' : '\0')) return 0;
        text = end + 1;
    }
    return 1;
}

/* Reads on to the next point or end. A garbled line is reported and skipped. */
static line_kind read_line(double *point) {
    static char line[256 + 64 * NAME_N_CHANNELS];
    for (;;) {
        size_t length = 0;
        int c, is_text = 1;
        while ((c = getchar()) != EOF && c != '\n') {
            if (c && length + 1 < sizeof line)
                line[length++] = (char)c;
            else
                is_text = 0;
        }
        if (c == EOF && !length && is_text) return END_OF_INPUT;
        line[length] = '\0';
        line_number++;
        char *text = line + (strncmp(line, "\357\273\277", 3) ? 0 : 3); /* a byte-order mark */
        if (is_text && !text[strspn(text, SPACE)]) return END_OF_SERIES;
        if (is_text && parse_point(text, point)) {
            n_points++;
            return POINT;
        }
        skip_line("it is not one finite number for each channel, with commas between them");
    }
}

static int exit_status(void) {
    if (n_skipped <= n_points) return EXIT_SUCCESS;
    fprintf(stderr, "error: most lines were not points of %d channel(s).\n", NAME_N_CHANNELS);
    return EXIT_FAILURE;
}

/* As a CSV cell, behind an apostrophe if a spreadsheet could run it as a formula. */
static void print_label(int32_t label) {
    const char *text = name_model.info.labels[label], *start = text + strspn(text, SPACE);
    char *end;
    (void)strtod(text, &end);
    const int is_number = !*end && !text[strspn(text, "+-.0123456789eE")];
    const int is_risky = (*start && strchr("=+-@", *start)) || *text == '\t' || *text == '\r';
    const char *quote = strpbrk(text, ",\"\r\n") ? "\"" : "";
    printf("%s%s", quote, is_risky && !is_number ? "'" : "");
    for (; *text; text++) {
        if (*text == '"') putchar('"');
        putchar(*text);
    }
    printf("%s", quote);
}

/* To six places, without the zeros at its end. */
static void print_number(double number) {
    char text[DBL_MAX_10_EXP + 16];
    int length = snprintf(text, sizeof text, "%.6f", number);
    while (text[length - 1] == '0' && text[length - 2] != '.') length--;
    printf("%.*s", length, text);
}
