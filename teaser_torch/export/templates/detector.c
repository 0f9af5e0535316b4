static name_state state;

static void print_alarm(unsigned long recording) {
    const teaser_tick alarm = teaser_detector_tick(&name_model, &state);
    printf("%lu,%lld,", recording, (long long)alarm.time);
    print_label(alarm.label);
    printf(",");
    print_number(alarm.probability);
    printf(",%lld", (long long)alarm.start);
    for (int i = 0; i < 2 && name_model.info.rate > 0; i++) {
        printf(",");
        print_number((double)(i ? alarm.start : alarm.time) / name_model.info.rate);
    }
    printf("\n");
    fflush(stdout);
}

int main(void) {
    double point[NAME_N_CHANNELS];
    unsigned long recording = 0;
    printf("recording,time,label,probability,start%s\n",
           name_model.info.rate > 0 ? ",seconds,start_seconds" : "");
    fflush(stdout);
    for (line_kind kind = END_OF_SERIES; kind != END_OF_INPUT;) {
        if ((kind = read_line(point)) != POINT) continue;
        if (teaser_detector_start(&name_model, &state, sizeof state) != TEASER_OK) abort();
        for (; kind == POINT; kind = read_line(point))
            if (teaser_detector_update(&name_model, &state, point) == TEASER_ALARM)
                print_alarm(recording);
        recording++;
    }
    return exit_status();
}
