#include "simd/kernels.h"

#if SNM_HAS_AVX512
#include <immintrin.h>

#define WIDTH 8
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define KERNELS snm_avx512_kernels
#define KERNELS_NAME "avx512"
#define NATIVE_SQRT _mm512_sqrt_pd
#define NATIVE_MAX _mm512_max_pd
#define NATIVE_CONVERT(x) _mm512_cvtepi32_pd((__m256i)(x))
#define NATIVE_WIDEN(x) _mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(_mm_loadl_epi64((const void *)(x))))
#include "simd/kernels_source.h"
#endif
