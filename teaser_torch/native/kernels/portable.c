/* The kernels for any CPU, with vectors of 128 bits: SSE2 on x86-64, NEON on ARM. */

#define LANES 4
#define KERNEL(name) teaser_kernel_##name##_portable
#include "kernels.h"
