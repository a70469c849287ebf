#include "simd/kernels.h"

#if SNM_HAS_AVX2
#include <cpuid.h>

/* __builtin_cpu_supports does not link on every platform, so ask the processor, and ask whether
 * the operating system saves the wide registers. */
static int32_t widest_rank(void) {
  const unsigned fma_osxsave_avx = 1U << 12 | 1U << 27 | 1U << 28, avx2 = 1U << 5;
  const unsigned avx512_f_dq = 1U << 16 | 1U << 17, ymm_state = 0x06, zmm_state = 0xe6;
  unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & fma_osxsave_avx) != fma_osxsave_avx)
    return 0;
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if ((saved & ymm_state) != ymm_state || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & avx2))
    return 0;
  return (saved & zmm_state) == zmm_state && (b & avx512_f_dq) == avx512_f_dq ? 2 : 1;
}
#endif

const snm_kernels *snm_supported_kernels(int32_t rank) {
#if SNM_HAS_AVX512
  if (rank == 2 && widest_rank() >= 2)
    return &snm_avx512_kernels;
#endif
#if SNM_HAS_AVX2
  if (rank == 1 && widest_rank() >= 1)
    return &snm_avx2_kernels;
#endif
  return rank == 0 ? &snm_baseline_kernels : NULL;
}
