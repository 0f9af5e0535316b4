/* The kernels for x86-64 CPUs with AVX2 and FMA. */

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,bmi,bmi2"))), apply_to = function)
#else
#pragma GCC target("avx2,fma,bmi,bmi2")
#endif

#define LANES 8
#define KERNEL(name) teaser_kernel_##name##_avx2
#define ROUGH_INVERSE_ROOT(x) _mm256_rsqrt_ps(x)
#define POSITIVE_LANES(x) _mm256_movemask_ps((floats)((x) > 0))
#include "kernels.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
