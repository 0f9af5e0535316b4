/* The kernels for x86-64 CPUs with AVX-512. */

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,bmi,bmi2,avx512f,avx512bw"))),        \
                             apply_to = function)
#else
#pragma GCC target("avx2,fma,bmi,bmi2,avx512f,avx512bw")
#endif

#define LANES 16
#define KERNEL(name) teaser_kernel_##name##_avx512
#define ROUGH_INVERSE_ROOT(x) _mm512_rsqrt14_ps(x)
#define POSITIVE_LANES(x) _mm512_cmp_ps_mask(x, _mm512_setzero_ps(), _CMP_GT_OQ)
#include "kernels.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
