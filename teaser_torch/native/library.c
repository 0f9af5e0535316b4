/* What library.py asks before it uses anything else. */

#include <stdint.h>

/* setup.py defines it, from the text of all the sources. */
const uint64_t teaser_source_digest = TEASER_SOURCE_DIGEST;

/* The widest kernels that this CPU can run: 0 for portable, 1 for AVX2, 2 for AVX-512. */
int teaser_instruction_set(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2"))
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") ? 2 : 1;
#endif
    return 0;
}
