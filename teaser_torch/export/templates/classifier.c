static name_state state;

static void print_decision(unsigned long id) {
    const teaser_decision decision = teaser_classifier_decision(&name_model, &state);
    printf("%lu,", id);
    print_label(decision.label);
    printf(",%ld,", (long)decision.n_seen);
    print_number(decision.probability);
    printf("\n");
    fflush(stdout);
}

int main(void) {
    double point[NAME_N_CHANNELS];
    unsigned long id = 0;
    printf("id,label,n_seen,probability\n");
    fflush(stdout);
    for (line_kind kind = END_OF_SERIES; kind != END_OF_INPUT;) {
        if ((kind = read_line(point)) != POINT) continue;
        if (teaser_classifier_start(&name_model, &state, sizeof state) != TEASER_OK) abort();
        int is_decided = 0;
        for (; kind == POINT; kind = read_line(point)) {
            if (is_decided) continue;
            is_decided = teaser_classifier_update(&name_model, &state, point) == TEASER_DECIDED;
            if (is_decided) print_decision(id);
        }
        if (!is_decided) {
            teaser_classifier_finish(&name_model, &state);
            print_decision(id);
        }
        id++;
    }
    return exit_status();
}
