#include "simd/kernels.h"

#if SNM_HAS_AVX2
/* gcc for Windows aligns the stack to 16 bytes, yet spills vectors to it with moves that need 32
 * (its bug 54412). These assembler macros make every such move an unaligned one, which is as fast
 * where the address is aligned. They must come before any function. */
#if defined(_WIN32) && !defined(__clang__)
#define REPLACE(aligned, unaligned)                                                                \
  __asm__(".macro " aligned " operands:vararg\n" unaligned " \\operands\n.endm")
REPLACE("vmovapd", "vmovupd");
REPLACE("vmovaps", "vmovups");
REPLACE("vmovdqa", "vmovdqu");
REPLACE("vmovdqa32", "vmovdqu32");
REPLACE("vmovdqa64", "vmovdqu64");
#endif

#include <immintrin.h>

#define WIDTH 4
#define TARGET __attribute__((target("avx2,fma")))
#define KERNELS snm_avx2_kernels
#define KERNELS_NAME "avx2"
#define NATIVE_SQRT _mm256_sqrt_pd
#define NATIVE_MAX _mm256_max_pd
#define NATIVE_ANY(x) (_mm256_movemask_pd((__m256d)(x)) != 0)
#define NATIVE_PAIRS(a, b)                                                                         \
  _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(a)), _mm_loadu_pd(b), 1)
#define NATIVE_FIRSTS _mm256_unpacklo_pd
#define NATIVE_SECONDS _mm256_unpackhi_pd
#define NATIVE_CONVERT(x) _mm256_cvtepi32_pd((__m128i)(x))
#define NATIVE_WIDEN(x) _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(four_bytes(x))))

static inline int32_t four_bytes(const int8_t *bytes) {
  int32_t word = 0;
  __builtin_memcpy(&word, bytes, sizeof word);
  return word;
}

#include "simd/kernels_source.h"
#endif
