/* Instructions that apply a function, with its first and second derivatives. */
#include "simd/special.h"

typedef struct {
  vector value, first, second;
} expansion;

INLINE expansion expand_power(vector x, double power) {
  if (power == -1) {
    const vector inverse = 1 / x;
    return (expansion){inverse, -inverse * inverse, 2 * inverse * inverse * inverse};
  }
  if (power == 2)
    return (expansion){x * x, 2 * x, splat(2)};
  if (power == -0.5) {
    const vector inverse = 1 / x, root = 1 / square_root(x);
    return (expansion){root, -0.5 * root * inverse, 0.75 * root * inverse * inverse};
  }
  double lanes[3][WIDTH];
  for (int32_t i = 0; i < WIDTH; i++)
    for (int32_t order = 0; order < 3; order++)
      lanes[order][i] = pow(x[i], power - order);
  return (expansion){load_unaligned(lanes[0]), power * load_unaligned(lanes[1]),
                     power * (power - 1) * load_unaligned(lanes[2])};
}

INLINE expansion expand_plogis(vector x) {
  const vector small = bounded_exp(-magnitude(x)), major = 1 / (1 + small), minor = small * major;
  return (expansion){SELECT(x < 0.0, minor, major), major * minor,
                     major * minor * SELECT(x < 0.0, major - minor, minor - major)};
}

INLINE expansion expand_pnorm(vector x) {
  const vector density = 0.3989422804014327 * bounded_exp(-0.5 * x * x);
  double lanes[WIDTH];
  for (int32_t i = 0; i < WIDTH; i++)
    lanes[i] = snm_pnorm(x[i]);
  return (expansion){load_unaligned(lanes), density, -x * density};
}

/* f = (e^x - 1) / x has f' = (e^x - f) / x and f'' = (e^x - 2 f') / x. These cancel near 0, where
 * f'' = sum x^k / (k! (k + 3)) and the same relations are used backwards. */
INLINE expansion expand_expm1_ratio(vector x) {
  static const double series[] = {1.0 / 3,      1.0 / 4,       1.0 / 10,      1.0 / 36,
                                  1.0 / 168,    1.0 / 960,     1.0 / 6480,    1.0 / 50400,
                                  1.0 / 443520, 1.0 / 4354560, 1.0 / 47174400};
  const vector e = vector_exp(x), inverse = 1 / x;
  const vector value = (e - 1) * inverse, first = (e - value) * inverse;
  const vector near_second = polynomial(x, series, 11), near_first = 0.5 * (e - x * near_second);
  const bits near = (bits)(magnitude(x) < 0.2);
  return (expansion){blend(near, e - x * near_first, value), blend(near, near_first, first),
                     blend(near, near_second, (e - 2 * first) * inverse)};
}

INLINE vector vector_log1p(vector x) {
  /* The second term restores what rounding took from 1 + x. */
  const vector sum = 1 + x;
  return vector_log(sum) + KEEP(magnitude(x) < 0.5, (x - (sum - 1)) / sum);
}

INLINE expansion expand_log1p(vector x) {
  const vector inverse = 1 / (1 + x);
  return (expansion){vector_log1p(x), inverse, -inverse * inverse};
}

INLINE expansion expand_expm1(vector x) {
  const vector e = vector_exp(x);
  return (expansion){SELECT(magnitude(x) < 0.2, x * expand_expm1_ratio(x).value, e - 1), e, e};
}

INLINE expansion expand_log_plogis(vector x) {
  const vector small = bounded_exp(-magnitude(x)), major = 1 / (1 + small), minor = small * major;
  return (expansion){KEEP(x < 0.0, x) - vector_log1p(small), SELECT(x < 0.0, major, minor),
                     -major * minor};
}

static const double ROOT_TWO_PI = 2.5066282746310007, LOG_ROOT_TWO_PI = 0.9189385332046728;

/* R(x) = pnorm(-x) / dnorm(x), for x >= 0. The polynomial is the Chebyshev fit of (x + 5) R(x) in
 * (x - 5) / (x + 5), and is good to rounding. */
INLINE vector mills_ratio(vector x) {
  static const double fit[] = {
      1.9280810471531575,      -1.66786659518896,       1.2415470615738775,
      -0.7859110755465564,     0.4136447157321585,      -0.17325473408686237,
      0.05212550242204108,     -0.007503282824110726,   -0.001999962068763271,
      0.0013658591836822514,   -0.00014883252059344195, -0.00012473575030704642,
      4.1812674011026156e-05,  9.975019887056722e-06,   -6.940506858753588e-06,
      -8.364769829555506e-07,  1.0865133209531299e-06,  9.714014063729512e-08,
      -1.6895078588786814e-07, -1.7716963082651302e-08, 2.3233082810126316e-08,
      3.314020668482012e-09,   -1.9658975117262993e-09, -3.5573872689803867e-10};
  const vector inverse = 1 / (x + 5);
  return inverse * polynomial(1 - 10 * inverse, fit, 24);
}

/* 1 - x R(x). Far out that cancels, and the asymptotic series takes over. */
INLINE vector mills_shortfall(vector x, vector ratio) {
  static const double series[] = {0, 1, -3, 15, -105, 945, -10395, 135135};
  return SELECT(x > 30.0, polynomial(1 / (x * x), series, 8), 1 - x * ratio);
}

INLINE vector log_density(vector x) {
  return -0.5 * x * x - LOG_ROOT_TWO_PI;
}

/* With h = dnorm(x) / pnorm(x), the slope is h and the curvature -h (x + h). The value still lacks
 * the log of `rest`. */
INLINE expansion log_pnorm_but_rest(vector x, vector ratio, vector density, vector *rest) {
  const bits below = (bits)(x < 0.0);
  const vector tail = density * ratio;
  *rest = blend(below, ratio, 1 - tail);
  const vector inverse = 1 / *rest, hazard = blend(below, inverse, density * inverse);
  return (expansion){blend(below, log_density(x), (1 - *rest - tail) * inverse), hazard,
                     -hazard * blend(below, mills_shortfall(-x, ratio) * inverse, x + hazard)};
}

INLINE expansion expand_log_pnorm(vector x) {
  vector rest;
  expansion f =
      log_pnorm_but_rest(x, mills_ratio(magnitude(x)), bounded_exp(log_density(x)), &rest);
  f.value += vector_log(rest);
  return f;
}

/* As tail_distance() far out, by Newton steps from the asymptotic root. `depth` is minus the log of
 * the tail. */
INLINE vector far_distance(vector depth) {
  const vector far = larger(splat(25), depth);
  vector z = -square_root(2 * far - vector_log(12.566370614359172 * far));
  for (int32_t i = 0; i < 3; i++) {
    const expansion at = expand_log_pnorm(z);
    z -= (at.value + far) / at.first;
  }
  return -z;
}

/* The next two are most of a probit's time. Each is a chain of dependent steps that is too long for
 * the processor to overlap with the next vector's, so a whole tile takes one link at a time. */
INLINE void expand_log_pnorms(const vector *x, snm_order order, expansion *f) {
  vector ratio[VECTORS], density[VECTORS], rest[VECTORS];
  IN_TURN(i) ratio[i] = mills_ratio(magnitude(x[i]));
  IN_TURN(i) density[i] = bounded_exp(log_density(x[i]));
  if (order == SNM_ORDER_SECOND) {
    IN_TURN(i) f[i] = log_pnorm_but_rest(x[i], ratio[i], density[i], rest + i);
  } else {
    IN_TURN(i) {
      const expansion all = log_pnorm_but_rest(x[i], ratio[i], density[i], rest + i);
      f[i] = (expansion){all.value, all.first, {0}};
    }
  }
  IN_TURN(i) f[i].value += positive_log(rest[i]);
}

/* qnorm(p) in the tails, where p = exp(x). */
INLINE vector tail_quantile_of_log(vector x, vector p) {
  static const double series[] = {0, -1, -1.0 / 2, -1.0 / 6, -1.0 / 24, -1.0 / 120};
  const vector above = SELECT(x > -0.002, polynomial(x, series, 6), 1 - p);
  const vector depth = -SELECT(p > 0.5, positive_log(larger(splat(DBL_MIN), above)), x);
  vector distance = tail_distance(square_root(depth));
  if (is_any((bits)(depth > 25.0)))
    distance = SELECT(depth > 25.0, far_distance(depth), distance);
  return with_sign_of(p - 0.5, distance);
}

/* z = qnorm(exp(x)) has the slope s = exp(x) / dnorm(z), and the curvature s (1 + z s). The tails
 * are collected into whole vectors, as in normal_quantiles(). */
INLINE void expand_qnorms_of_logs(const vector *x, snm_order order, expansion *f) {
  vector p[VECTORS], z[VECTORS], tail_x[VECTORS + 1], tail_p[VECTORS + 1];
  IN_TURN(i) p[i] = bounded_exp(x[i]);
  const uint32_t tails = tail_lanes(p);
  int32_t n_tails = 0;
  for (uint32_t lanes = tails; lanes; lanes &= lanes - 1, n_tails++) {
    ((double *)tail_x)[n_tails] = ((const double *)x)[__builtin_ctz(lanes)];
    ((double *)tail_p)[n_tails] = ((const double *)p)[__builtin_ctz(lanes)];
  }
  for (int32_t k = n_tails; k < n_tails + WIDTH; k++)
    ((double *)tail_x)[k] = ((double *)tail_p)[k] = -1;
  IN_TURN(i) z[i] = central_quantile(p[i]);
  for (int32_t i = 0; i * WIDTH < n_tails; i++)
    tail_x[i] = tail_quantile_of_log(tail_x[i], tail_p[i]);
  n_tails = 0;
  for (uint32_t lanes = tails; lanes; lanes &= lanes - 1)
    ((double *)z)[__builtin_ctz(lanes)] = ((const double *)tail_x)[n_tails++];
  if (order == SNM_ORDER_VALUE) {
    EACH(i) f[i].value = z[i];
    return;
  }
  IN_TURN(i) {
    const vector slope = bounded_exp(x[i] - log_density(z[i]));
    f[i] = (expansion){z[i], slope, slope * (1 + z[i] * slope)};
  }
}

/* log(F(b) - F(a)), with derivatives in a and b; `second` holds aa, bb and ab. */
typedef struct {
  vector value, first[2], second[3];
} interval;

/* By symmetry the interval lies mostly below 0, where F keeps its precision. Masses and densities
 * are in units of the largest density in it, so nothing underflows. */
INLINE interval expand_normal_interval(vector a, vector b) {
  const bits mirrored = (bits)(a + b > 0.0);
  const vector low = blend(mirrored, -b, a), high = blend(mirrored, -a, b);
  const bits below = (bits)(high < 0.0);
  const vector peak = KEEP(below, high), ratio = mills_ratio(magnitude(high));
  const vector at_low = bounded_exp(-0.5 * (low - peak) * (low + peak));
  const vector at_high = bounded_exp(-0.5 * (high - peak) * (high + peak));
  const vector left = at_low * mills_ratio(magnitude(low));
  const vector mass =
      SELECT(a <= b, blend(below, ratio, ROOT_TWO_PI - at_high * ratio) - left, splat(NAN));
  const vector inverse = 1 / mass, d_low = -at_low * inverse, d_high = at_high * inverse;
  const vector dd_low = -d_low * (low + d_low);
  const vector dd_high =
      -d_high *
      blend(below, (mills_shortfall(-high, ratio) - high * left) * inverse, high + d_high);
  return (interval){
      vector_log(mass) - 0.5 * peak * peak - LOG_ROOT_TWO_PI,
      {blend(mirrored, -d_high, d_low), blend(mirrored, -d_low, d_high)},
      {blend(mirrored, dd_high, dd_low), blend(mirrored, dd_low, dd_high), -d_low * d_high}};
}

/* F(b) - F(a) = F(b) F(-a) (1 - exp(a - b)), and log F(x) has the slope F(-x). */
INLINE interval expand_logistic_interval(vector a, vector b) {
  const vector small_a = bounded_exp(-magnitude(a)), major_a = 1 / (1 + small_a);
  const vector small_b = bounded_exp(-magnitude(b)), major_b = 1 / (1 + small_b);
  const vector minor_a = small_a * major_a, minor_b = small_b * major_b;
  const expansion gap = expand_expm1(a - b);
  const vector odds = -gap.first / gap.value, cross = odds * (1 + odds);
  return (interval){
      KEEP(b < 0.0, b) - KEEP(a > 0.0, a) + vector_log(-gap.value * major_a * major_b),
      {-SELECT(a < 0.0, minor_a, major_a) - odds, SELECT(b < 0.0, major_b, minor_b) + odds},
      {-major_a * minor_a - cross, -major_b * minor_b - cross, cross}};
}

INLINE expansion expand(snm_operation operation, vector x, double constant) {
  const vector zero = {0}, one = splat(1);
  switch (operation) {
  case SNM_EXP: {
    const vector e = vector_exp(x);
    return (expansion){e, e, e};
  }
  case SNM_LOG: {
    const vector inverse = 1 / x;
    return (expansion){vector_log(x), inverse, -inverse * inverse};
  }
  case SNM_POWER:
    return expand_power(x, constant);
  case SNM_PLOGIS:
    return expand_plogis(x);
  case SNM_PNORM:
    return expand_pnorm(x);
  case SNM_ABS: /* at a kink, the slope on its right */
    return (expansion){magnitude(x), SELECT(x < 0.0, -one, one), zero};
  case SNM_POSITIVE_PART:
    return (expansion){larger(zero, x), KEEP(x >= 0.0, one), zero};
  case SNM_EXPM1_RATIO:
    return expand_expm1_ratio(x);
  case SNM_LOG1P:
    return expand_log1p(x);
  case SNM_EXPM1:
    return expand_expm1(x);
  case SNM_LOG_PLOGIS:
    return expand_log_plogis(x);
  case SNM_EQUALS:
    return (expansion){KEEP(x == constant, one), zero, zero};
  case SNM_IS_POSITIVE:
    return (expansion){KEEP(x > 0.0, one), zero, zero};
  default:
    return (expansion){bounded_exp(-larger(splat(-600), -x)), zero, zero};
  }
}

INLINE bool wants_derivatives(const snm_instruction *step, snm_order order) {
  return order > SNM_ORDER_VALUE && step->function.first[0] != SNM_NONE;
}

INLINE void store_expansion(const snm_instruction *step, double *registers, int32_t i, expansion f,
                            bool differentiate) {
  const bits on =
      step->mask == SNM_NONE ? ~(bits){0} : (bits)(tile_at(registers, step->mask)[i] != 0.0);
  tile_at(registers, step->result)[i] = KEEP(on, f.value);
  if (differentiate) {
    tile_at(registers, step->function.first[0])[i] = KEEP(on, f.first);
    tile_at(registers, step->function.second[0])[i] = KEEP(on, f.second);
  }
}

INLINE void apply_as(snm_operation operation, const snm_instruction *instruction, double *registers,
                     snm_order order) {
  const snm_instruction step = *instruction;
  const vector *x = tile_at(registers, step.function.arguments[0]);
  const bool differentiate = wants_derivatives(&step, order);
  for (int32_t i = 0; i < VECTORS; i++)
    store_expansion(&step, registers, i, expand(operation, x[i], step.constant), differentiate);
}

INLINE bool takes_whole_tiles(snm_operation operation) {
  return operation == SNM_LOG_PNORM || operation == SNM_QNORM_OF_LOG;
}

static TARGET void expand_tile(snm_operation operation, const vector *x, snm_order order,
                               expansion *f) {
  if (operation == SNM_LOG_PNORM)
    expand_log_pnorms(x, order, f);
  else
    expand_qnorms_of_logs(x, order, f);
}

static TARGET void apply_to_tile(const snm_instruction *instruction, double *registers,
                                 snm_order order) {
  const snm_instruction step = *instruction;
  const bool differentiate = wants_derivatives(&step, order);
  expansion f[VECTORS];
  expand_tile(step.operation, tile_at(registers, step.function.arguments[0]),
              differentiate ? order : SNM_ORDER_VALUE, f);
  EACH(i) store_expansion(&step, registers, i, f[i], differentiate);
}

static TARGET expansion expand_scalar(const snm_instruction *step, double x) {
  if (!takes_whole_tiles(step->operation))
    return expand(step->operation, splat(x), step->constant);
  vector tile[VECTORS];
  expansion f[VECTORS];
  EACH(i) tile[i] = splat(x);
  expand_tile(step->operation, tile, SNM_ORDER_SECOND, f);
  return f[0];
}

static TARGET void apply_to_scalar(const snm_instruction *step, double *registers,
                                   snm_order order) {
  expansion f = {{0}, {0}, {0}};
  if (step->mask == SNM_NONE || registers[step->mask] != 0)
    f = expand_scalar(step, registers[step->function.arguments[0]]);
  registers[step->result] = f.value[0];
  if (wants_derivatives(step, order)) {
    registers[step->function.first[0]] = f.first[0];
    registers[step->function.second[0]] = f.second[0];
  }
}

/* Comparisons are so short that choosing the function for each vector would double their cost. */
static TARGET void apply_function(const snm_instruction *step, double *registers, snm_order order) {
  if (step->function.is_scalar)
    apply_to_scalar(step, registers, order);
  else if (takes_whole_tiles(step->operation))
    apply_to_tile(step, registers, order);
  else if (step->operation == SNM_EQUALS)
    apply_as(SNM_EQUALS, step, registers, SNM_ORDER_VALUE);
  else if (step->operation == SNM_IS_POSITIVE)
    apply_as(SNM_IS_POSITIVE, step, registers, SNM_ORDER_VALUE);
  else
    apply_as(step->operation, step, registers, order);
}

static TARGET void apply_interval(const snm_instruction *instruction, double *registers) {
  const snm_instruction step = *instruction;
  const vector *a = tile_at(registers, step.function.arguments[0]);
  const vector *b = tile_at(registers, step.function.arguments[1]);
  for (int32_t i = 0; i < VECTORS; i++) {
    const interval f = step.operation == SNM_LOG_NORMAL_INTERVAL
                           ? expand_normal_interval(a[i], b[i])
                           : expand_logistic_interval(a[i], b[i]);
    const bits on =
        step.mask == SNM_NONE ? ~(bits){0} : (bits)(tile_at(registers, step.mask)[i] != 0.0);
    tile_at(registers, step.result)[i] = KEEP(on, f.value);
    UNROLLED for (int32_t k = 0; k < 2; k++) {
      tile_at(registers, step.function.first[k])[i] = KEEP(on, f.first[k]);
    }
    UNROLLED for (int32_t k = 0; k < 3; k++) {
      tile_at(registers, step.function.second[k])[i] = KEEP(on, f.second[k]);
    }
  }
}
