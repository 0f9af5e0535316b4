/* The kernels for x86-64 CPUs with AVX2 and FMA. */

#ifdef __x86_64__
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 8
#define KERNEL(name) teaser_kernel_##name##_avx2
#define ROUGH_INVERSE_ROOT(x) _mm256_rsqrt_ps(x)
#include "kernels.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
