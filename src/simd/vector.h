/* Vectors of WIDTH doubles, with exp and log to about two units in the last place. */
#include "simd/kernels.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
#define VECTORS (SNM_LANES / WIDTH)
#define UNROLLED _Pragma("GCC unroll 16")
// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares the name
#define EACH(i) UNROLLED for (int32_t i = 0; i < VECTORS; i++)
/* For a body with many constants, which then stay in the processor's registers. */
// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares the name
#define IN_TURN(i) _Pragma("GCC unroll 2") for (int32_t i = 0; i < VECTORS; i++)

typedef double vector __attribute__((vector_size(8 * WIDTH), may_alias));
typedef double pair __attribute__((vector_size(16)));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));
typedef int32_t integers __attribute__((vector_size(4 * WIDTH)));

INLINE vector *tile_at(double *registers, int32_t offset) {
  return (vector *)(registers + offset);
}

INLINE vector splat(double x) {
  return x - (vector){0};
}

INLINE vector load_unaligned(const double *x) {
  vector loaded;
  memcpy(&loaded, x, sizeof loaded);
  return loaded;
}

INLINE vector from_bytes(const int8_t *bytes) {
#ifdef NATIVE_WIDEN
  return NATIVE_WIDEN(bytes);
#else
  vector result = {0};
  UNROLLED for (int32_t j = 0; j < WIDTH; j++) result[j] = bytes[j];
  return result;
#endif
}

#define KEEP(condition, x) ((vector)((bits)(condition) & (bits)(x)))
#define SELECT(condition, yes, no) blend((bits)(condition), yes, no)

INLINE vector blend(bits condition, vector yes, vector no) {
  return (vector)((condition & (bits)yes) | (~condition & (bits)no));
}

/* b if either is NaN */
INLINE vector larger(vector a, vector b) {
#ifdef NATIVE_MAX
  return NATIVE_MAX(a, b);
#else
  return SELECT(a > b, a, b);
#endif
}

INLINE vector magnitude(vector x) {
  return (vector)((bits)x & ~(bits)splat(-0.0));
}

INLINE vector with_sign_of(vector sign, vector positive) {
  return (vector)((bits)positive | ((bits)sign & (bits)splat(-0.0)));
}

INLINE vector square_root(vector x) {
#ifdef NATIVE_SQRT
  return NATIVE_SQRT(x);
#else
  for (int32_t i = 0; i < WIDTH; i++)
    x[i] = sqrt(x[i]);
  return x;
#endif
}

INLINE vector from_integers(integers x) {
#ifdef NATIVE_CONVERT
  const vector converted = NATIVE_CONVERT(x);
#else
  const vector converted = __builtin_convertvector(x, vector);
#endif
  return (vector)((bits)converted | (bits)(converted == (double)INT32_MIN));
}

INLINE pair fold(vector x) {
  const union {
    vector whole;
    pair pairs[WIDTH / 2];
  } parts = {x};
  pair sum = parts.pairs[0];
  UNROLLED for (int32_t i = 1; i < WIDTH / 2; i++) sum += parts.pairs[i];
  return sum;
}

INLINE double lane_sum(vector x) {
  const pair sum = fold(x);
  return sum[0] + sum[1];
}

INLINE bool is_any(bits conditions) {
#ifdef NATIVE_ANY
  return NATIVE_ANY(conditions);
#else
  return lane_sum(KEEP(conditions, splat(1))) != 0;
#endif
}

INLINE pair lane_sums(vector x, vector y) {
  const pair a = fold(x), b = fold(y);
  return (pair){a[0], b[0]} + (pair){a[1], b[1]};
}

INLINE vector linear_part(vector x, const double *c, int32_t count) {
  if (count > 1)
    return c[1] * x + c[0];
  return splat(c[0]);
}

/* c[0] + c[1] x + ..., by Estrin's scheme in groups of four. Horner's one long chain would leave
 * the processor waiting. */
INLINE vector polynomial(vector x, const double *c, int32_t count) {
  const vector square = x * x, fourth = square * square;
  vector sum = {0};
  UNROLLED for (int32_t i = (count - 1) / 4 * 4; i >= 0; i -= 4) {
    vector group = linear_part(x, c + i, count - i);
    if (i + 2 < count)
      group += square * linear_part(x, c + i + 2, count - i - 2);
    if (i + 4 < count)
      group += sum * fourth;
    sum = group;
  }
  return sum;
}

static const double LOG2_HIGH = 0x1.62e42fee00000p-1, LOG2_LOW = 0x1.a39ef35793c76p-33;

/* exp() and log() each reduce their argument, and then sum a series. A loop over a tile is quicker
 * if it takes one of these steps at a time, since shorter chains of operations overlap more. The
 * series are minimax fits, whose own relative errors are below 4e-18. */
typedef struct {
  vector whole, rest;
} reduced;

/* exp(x) = 2^k exp(r) with |r| <= log(2) / 2, for x up to 709. It is 0 below -708. */
INLINE reduced reduce_exp(vector x) {
  /* Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits. */
  const double rounder = 0x1.8p52 + 1023;
  const vector shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
  const bits is_normal = (bits) ~(x < -708.0);
  return (reduced){KEEP(is_normal, (bits)shifted << 52),
                   KEEP(is_normal, x - k * LOG2_HIGH - k * LOG2_LOW)};
}

INLINE vector finish_exp(reduced x) {
  static const double fit[] = {1,
                               1,
                               0.5000000000000011,
                               0.16666666666666413,
                               0.04166666666653023,
                               0.008333333333494291,
                               0.001388888894360644,
                               0.0001984126950691271,
                               2.4801493127814745e-05,
                               2.755758612053547e-06,
                               2.763023669410499e-07,
                               2.500012478535644e-08};
  return x.whole * polynomial(x.rest, fit, 12);
}

INLINE vector bounded_exp(vector x) {
  return finish_exp(reduce_exp(x));
}

INLINE vector vector_exp(vector x) {
  return SELECT(x > 709.0, splat(INFINITY), bounded_exp(x));
}

/* log(2^k m) = k log(2) + 2 atanh((m - 1) / (m + 1)), for positive normal numbers. */
INLINE reduced reduce_log(vector x) {
  const bits one = (bits)splat(1), root_half = (bits)splat(0.7071067811865476);
  const bits exponent = ((bits)x + (one - root_half)) >> 52;
  const vector m = (vector)((bits)x - (exponent << 52) + one);
  const vector k = (vector)(exponent | (bits)splat(0x1p52)) - (0x1p52 + 1023);
  return (reduced){k, (m - 1) / (m + 1)};
}

INLINE vector finish_log(reduced x) {
  static const double fit[] = {0.6666666666666734,  0.3999999999941463,  0.28571428742396404,
                               0.22222198572397808, 0.18183564362754992, 0.15314049697045673,
                               0.1479595760928343};
  const vector k = x.whole, s = x.rest, square = s * s;
  return k * LOG2_HIGH + (2 * s + (s * square * polynomial(square, fit, 7) + k * LOG2_LOW));
}

INLINE vector positive_log(vector x) {
  return finish_log(reduce_log(x));
}

INLINE vector vector_log(vector x) {
  const bits subnormal = (bits)(x < DBL_MIN);
  const vector inside = positive_log(blend(subnormal, x * 0x1p54, x)) -
                        KEEP(subnormal, splat(54 * (LOG2_HIGH + LOG2_LOW)));
  const vector edge = SELECT(x == 0.0, splat(-INFINITY), SELECT(x > 0.0, x, splat(NAN)));
  return blend((bits)(x > 0.0) & (bits)(x <= DBL_MAX), inside, edge);
}
