/* Bare-metal firmware for cortex_m4.py, which reads and writes the host's files by semihosting.
 *
 * points.bin holds, for each series, its int32 length and then its points as doubles.
 * results.bin gets records of four int32: a kind, and three numbers that depend on it.
 */

#include <stdint.h>

#include "bench_model.h"

enum { CALIBRATION, UPDATE, RESULT, STACK };
enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18, READ_MODE = 1, WRITE_MODE = 5 };
enum { FINISHED = 0x20026, FAILED = 0x20023, CALIBRATION_LOOPS = 1000000, PAINTED_WORDS = 4096 };

#define PAINT 0xA5C3F00Fu
#define FPU_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value, reload; it counts down */

extern uint32_t data_source[], data_start[], data_end[], bss_end[], stack_top[];

static bench_state state;
static uintptr_t input, output;

static uintptr_t host(uintptr_t operation, const void *argument) {
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t call(uintptr_t operation, uintptr_t a, uintptr_t b, uintptr_t c) {
    const uintptr_t arguments[] = {a, b, c};
    return host(operation, arguments);
}

static void fail(void) { host(EXIT, (const void *)FAILED); }

static int receive(void *into, uintptr_t size) { return !call(READ, input, (uintptr_t)into, size); }

static void send(int32_t kind, int32_t a, int32_t b, int32_t c) {
    const int32_t record[] = {kind, a, b, c};
    call(WRITE, output, (uintptr_t)record, sizeof record);
}

/* A loop of known length tells how many instructions a tick of the timer is. */
static void calibrate(void) {
    uint32_t left = CALIBRATION_LOOPS;
    const uint32_t before = TIMER[1];
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    send(CALIBRATION, before - TIMER[1], 2 * CALIBRATION_LOOPS, 0);
}

#ifdef DETECTOR
static void run_series(int32_t id, int32_t length) {
    double point[BENCH_N_CHANNELS];
    teaser_status status = teaser_detector_start(&bench_model, &state, sizeof state);
    for (int32_t time = 1; time <= length; time++) {
        if (status < 0 || !receive(point, sizeof point)) fail();
        const uint32_t before = TIMER[1];
        status = teaser_detector_update(&bench_model, &state, point);
        send(UPDATE, before - TIMER[1], time, 0);
        if (status == TEASER_ALARM)
            send(RESULT, id, teaser_detector_tick(&bench_model, &state).label, time);
    }
}
#else
static void run_series(int32_t id, int32_t length) {
    double point[BENCH_N_CHANNELS];
    teaser_status status = teaser_classifier_start(&bench_model, &state, sizeof state);
    for (int32_t time = 1; time <= length; time++) {
        if (status < 0 || !receive(point, sizeof point)) fail();
        if (status == TEASER_DECIDED) continue;
        const uint32_t before = TIMER[1];
        status = teaser_classifier_update(&bench_model, &state, point);
        send(UPDATE, before - TIMER[1], time, 0);
    }
    teaser_classifier_finish(&bench_model, &state);
    const teaser_decision decision = teaser_classifier_decision(&bench_model, &state);
    send(RESULT, id, decision.label, decision.n_seen);
}
#endif

__attribute__((noinline)) static void run(void) {
    input = call(OPEN, (uintptr_t)"points.bin", READ_MODE, sizeof "points.bin" - 1);
    output = call(OPEN, (uintptr_t)"results.bin", WRITE_MODE, sizeof "results.bin" - 1);
    TIMER[2] = UINT32_MAX;
    TIMER[0] = 1;
    calibrate();
    for (int32_t id = 0, length; receive(&length, sizeof length); id++) run_series(id, length);
}

void reset(void) {
    FPU_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    for (volatile uint32_t *to = data_start, *from = data_source; to < bss_end; to++)
        *to = to < data_end ? *from++ : 0;
    volatile uint32_t *const bottom = (uint32_t *)((uintptr_t)stack_top - 4 * PAINTED_WORDS);
    for (int i = 0; i < PAINTED_WORDS - 32; i++) bottom[i] = PAINT;
    run();
    int untouched = 0;
    while (bottom[untouched] == PAINT) untouched++;
    send(STACK, 4 * (PAINTED_WORDS - untouched), 0, 0);
    host(EXIT, (const void *)FINISHED);
}

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {stack_top, reset,
                                                                                 fail, fail};
