#include "sample/nuts.h"

#include <math.h>
#include <string.h>

/* An error in the energy at which a path has left the posterior. */
static const double DIVERGENCE = 1000;

/* The watched momenta of a stretch of the path: at its two ends, in the order of travel, and
 * summed.
 */
typedef struct {
  double *first, *last, *sum;
} stretch;

typedef struct {
  snm_point point;
  double *momentum;
} path_end;

struct snm_nuts {
  snm_density density;
  int32_t n_stages;
  size_t length;
  path_end ends[2];
  snm_point candidate; /* of the stretch that is being added */
  stretch whole, added, halves[SNM_MAX_DEPTH];

  snm_stream *stream;
  snm_transition transition;
  double first_energy, log_weight; /* the latter of the stretch that is being added */
};

snm_point snm_point_new(int32_t n_tiles) {
  const size_t length = (size_t)n_tiles * SNM_LANES;
  return (snm_point){SNM_NEW(double, length), SNM_NEW(double, length), 0};
}

static stretch new_stretch(int32_t n) {
  return (stretch){SNM_NEW(double, n), SNM_NEW(double, n), SNM_NEW(double, n)};
}

snm_nuts *snm_nuts_new(snm_density density, int32_t n_stages) {
  snm_nuts *self = SNM_NEW(snm_nuts, 1);
  self->density = density;
  self->n_stages = n_stages;
  self->length = (size_t)density.n_tiles * SNM_LANES;
  for (int32_t side = 0; side < 2; side++)
    self->ends[side] = (path_end){snm_point_new(density.n_tiles), SNM_NEW(double, self->length)};
  self->candidate = snm_point_new(density.n_tiles);
  self->whole = new_stretch(density.n_watched);
  self->added = new_stretch(density.n_watched);
  for (int32_t depth = 0; depth < SNM_MAX_DEPTH; depth++)
    self->halves[depth] = new_stretch(density.n_watched);
  return self;
}

static void copy_point(const snm_nuts *self, const snm_point *from, snm_point *to) {
  memcpy(to->position, from->position, self->length * sizeof(double));
  memcpy(to->gradient, from->gradient, self->length * sizeof(double));
  to->log_density = from->log_density;
}

static double energy_at(const snm_nuts *self, const path_end *end) {
  double squares = 0;
  for (size_t at = 0; at < self->length; at += SNM_LANES)
    self->density.kernels->add_weighted(end->momentum + at, end->momentum + at, 1, &squares);
  return 0.5 * squares - end->point.log_density;
}

static double log_sum(double a, double b) {
  return fmax(a, b) + log1p(exp(-fabs(a - b)));
}

static void start_stretch(const snm_nuts *self, const double *momentum, stretch *result) {
  const size_t size = (size_t)self->density.n_watched * sizeof(double);
  memcpy(result->first, momentum, size);
  memcpy(result->last, momentum, size);
  memcpy(result->sum, momentum, size);
}

/* Two steps that share their kicks as (b, 1 - 2 b, b) are leapfrogs for b = 1 / 4. This b leaves
 * about the least error in the energy, but is stable only for steps two thirds as long. */
static const double OUTER_KICK = 0.2;

static void leap(snm_nuts *self, path_end *end, double step) {
  const snm_kernels *kernels = self->density.kernels;
  const double outer = self->n_stages == 1 ? 0.5 : 2 * OUTER_KICK;
  kernels->add_scaled(outer * step, end->point.gradient, self->length, end->momentum);
  for (int32_t stage = 1; stage <= self->n_stages; stage++) {
    const double kick = stage == self->n_stages ? outer : 2 - 2 * outer;
    kernels->add_scaled(step, end->momentum, self->length, end->point.position);
    self->density.evaluate(self->density.state, &end->point);
    kernels->add_scaled(kick * step, end->point.gradient, self->length, end->momentum);
  }
  self->transition.n_steps += self->n_stages;
}

/* One leap. Each point of a new stretch becomes its candidate with its share of the weight
 * so far. Returns false if the path has diverged. */
static bool take_step(snm_nuts *self, path_end *end, double step, stretch *result) {
  leap(self, end, step);
  const double log_weight = self->first_energy - energy_at(self, end);
  if (!isfinite(log_weight) || log_weight < -DIVERGENCE) {
    self->transition.has_diverged = true;
    return false;
  }
  self->transition.acceptance += self->n_stages * exp(fmin(log_weight, 0));
  self->log_weight = log_sum(self->log_weight, log_weight);
  if (snm_next_uniform(self->stream) < exp(log_weight - self->log_weight))
    copy_point(self, &end->point, &self->candidate);
  start_stretch(self, end->momentum, result);
  return true;
}

/* Whether the momenta `a` and `b` both point along `sum` + `more`. */
static bool heads_on(int32_t n, const double *a, const double *b, const double *sum,
                     const double *more) {
  double along_a = 0, along_b = 0;
  for (int32_t k = 0; k < n; k++) {
    along_a += a[k] * (sum[k] + more[k]);
    along_b += b[k] * (sum[k] + more[k]);
  }
  return along_a > 0 && along_b > 0;
}

/* Appends `later` to `earlier`, and returns false if they turn. The two checks across the joint see
 * a turn that a whole period would hide. */
static bool join(const snm_nuts *self, stretch *earlier, const stretch *later) {
  const int32_t n = self->density.n_watched;
  const bool goes_on = heads_on(n, earlier->first, later->last, earlier->sum, later->sum) &&
                       heads_on(n, earlier->first, later->first, earlier->sum, later->first) &&
                       heads_on(n, earlier->last, later->last, later->sum, earlier->last);
  for (int32_t k = 0; k < n; k++) {
    earlier->sum[k] += later->sum[k];
    earlier->last[k] = later->last[k];
  }
  return goes_on;
}

/* 2^depth leaps; false if they diverge or turn. */
// NOLINTNEXTLINE(misc-no-recursion): SNM_MAX_DEPTH bounds it
static bool extend(snm_nuts *self, path_end *end, double step, int32_t depth, stretch *result) {
  if (depth == 0)
    return take_step(self, end, step, result);
  stretch *second = self->halves + depth;
  return extend(self, end, step, depth - 1, result) && extend(self, end, step, depth - 1, second) &&
         join(self, result, second);
}

static void begin_path(snm_nuts *self, const snm_point *point) {
  double *momentum = self->ends[0].momentum;
  snm_next_normals(self->stream, self->density.kernels, self->density.n_tiles, momentum);
  for (int32_t k = self->density.n_watched; k % SNM_LANES; k++)
    momentum[k] = 0;
  memcpy(self->ends[1].momentum, momentum, self->length * sizeof(double));
  copy_point(self, point, &self->ends[0].point);
  copy_point(self, point, &self->ends[1].point);
  start_stretch(self, momentum, &self->whole);
  self->first_energy = energy_at(self, self->ends);
  self->transition = (snm_transition){.was_cut_short = true};
}

snm_transition snm_nuts_move(snm_nuts *self, snm_point *point, double step_size, int32_t max_depth,
                             snm_stream *stream) {
  self->stream = stream;
  begin_path(self, point);
  double log_weight = 0;
  bool was_forward = true;
  max_depth -= self->n_stages > 1 && max_depth > 1;
  for (int32_t depth = 0; depth < max_depth && self->transition.was_cut_short; depth++) {
    const bool is_forward = snm_next_uniform(stream) < 0.5;
    if (is_forward != was_forward)
      self->whole = (stretch){self->whole.last, self->whole.first, self->whole.sum};
    was_forward = is_forward;
    self->log_weight = -INFINITY;
    bool goes_on = extend(self, self->ends + is_forward, is_forward ? step_size : -step_size, depth,
                          &self->added);
    if (goes_on) {
      /* This favours the new half, which lies farther from the start. */
      if (snm_next_uniform(stream) < exp(self->log_weight - log_weight)) {
        const snm_point old = *point;
        *point = self->candidate;
        self->candidate = old;
      }
      log_weight = log_sum(log_weight, self->log_weight);
      goes_on = join(self, &self->whole, &self->added);
    }
    self->transition.was_cut_short = goes_on;
  }
  self->transition.acceptance /= self->transition.n_steps;
  return self->transition;
}

snm_transition snm_fixed_move(snm_nuts *self, snm_point *point, double step_size, double path,
                              snm_stream *stream) {
  self->stream = stream;
  begin_path(self, point);
  do
    leap(self, self->ends, step_size);
  while ((self->transition.n_steps + 0.5 * self->n_stages) * step_size < path);
  const int32_t n_steps = self->transition.n_steps;
  const double log_ratio = self->first_energy - energy_at(self, self->ends);
  if (!isfinite(log_ratio) || log_ratio < -DIVERGENCE)
    return (snm_transition){.n_steps = n_steps, .has_diverged = true};
  const double acceptance = exp(fmin(log_ratio, 0));
  if (snm_next_uniform(stream) < acceptance)
    copy_point(self, &self->ends[0].point, point);
  return (snm_transition){.acceptance = acceptance, .n_steps = n_steps};
}
