/* Finds where a cell's draws should stand, and how they should move. It starts afresh from the
 * parameters, so a cell depends on nothing but them, the unit's rows and its key. */
#include "linalg/small.h"
#include "model/visit.h"

#include <math.h>
#include <string.h>

/* Trials use other points than the integral, whose streams are the classes' numbers. */
enum { FIRST_TRIAL_STREAM = 1 << 10, MOST_TRIALS = 6, MOST_NEWTON_STEPS = 12 };

/* The flow is fitted with this power of the weights. Steep draws of little weight then count too,
 * and stand for the steep draws of great weight that a trial can miss. */
static const double FLATTENING = 0.01;

typedef struct {
  snm_workspace *work;
  const snm_lanes *units;
  int32_t lane, class;
  snm_proposal *proposal;
  ptrdiff_t d;
  uint64_t stream;
  double log_integral; /* the latest estimate */
} cell;

static snm_visit begin(cell *self, snm_role role, snm_order order, bool is_centred) {
  snm_workspace *work = self->work;
  work->order = order;
  for (int32_t j = 0; j < work->problem->draws.placement.n_own; j++)
    work->cell.own[j] = is_centred && j < self->d ? self->proposal->centre[j] : 0;
  snm_key_proposal(self->proposal, self->units->items[self->lane], self->stream++);
  return snm_begin_visit(work, work->machines[self->class][role], self->units, self->lane);
}

/* Moves the centre to the best of a tile of points, and leaves the derivatives for that lane. */
static int32_t move_to_best(const cell *self, snm_visit *at, double *best_value) {
  double *points = self->work->draws;
  const double *value = snm_evaluate_points(at, points, SNM_LANES);
  int32_t best = 0;
  bool all_finite = true;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    all_finite &= isfinite(value[lane]) != 0;
    best = value[lane] > value[best] || isnan(value[best]) ? lane : best;
  }
  for (ptrdiff_t i = 0; i < self->d; i++) {
    self->proposal->centre[i] = points[i * SNM_LANES + best];
    for (int32_t lane = 0; !all_finite && lane < SNM_LANES; lane++)
      points[i * SNM_LANES + lane] = self->proposal->centre[i];
  }
  *best_value = value[best];
  if (!all_finite)
    snm_evaluate_points(at, points, SNM_LANES);
  return best;
}

/* The factor of minus the Hessian in one lane, with a ridge if that is not safely definite. */
static bool factor_precision(const cell *self, const snm_visit *at, int32_t lane, double *factor) {
  const snm_workspace *work = self->work;
  const size_t d = (size_t)self->d, width = snm_cell_size(work->problem->kernels, (int32_t)d);
  _Alignas(64) double weight[SNM_LANES] = {0};
  weight[lane] = 1;
  memset(work->unit_half, 0, d * d * width * sizeof(double));
  snm_run_section(at, SNM_CHAIN,
                  &(snm_matrix_sum){weight, work->unit_half, (int32_t)d, work->elements});
  for (int32_t attempt = 0; attempt < 40; attempt++) {
    const double ridge = attempt ? ldexp(1, attempt - 2) : 0;
    for (size_t i = 0; i < d; i++)
      for (size_t j = 0; j <= i; j++)
        factor[i * d + j] =
            (i == j ? ridge : 0) - snm_half_element(work->unit_half, d, width, i, j);
    bool is_safe = snm_small_cholesky((int32_t)d, factor);
    for (size_t i = 0; i < d; i++)
      is_safe &= factor[i * d + i] > 0.5;
    if (is_safe)
      return true;
  }
  return false;
}

/* Newton steps from the best of a tile of the population. Lanes try lengths of the step. */
static void find_mode(cell *self) {
  const double longest_step = 4;
  snm_proposal *proposal = self->proposal;
  const ptrdiff_t d = self->d;
  double *points = self->work->draws, *factor = self->work->cell.small, *step = factor + d * d;
  _Alignas(64) double unused[SNM_LANES];
  snm_visit at = begin(self, SNM_SHIFT_ROLE, SNM_ORDER_SECOND, false);
  const double *scores = at.machine.registers + at.machine.program->scores;
  memset(proposal->covariance, 0, (size_t)(d * d) * sizeof(double));
  snm_shape_proposal(proposal);
  snm_propose(proposal, 0, points, unused);
  for (int32_t i = 0; i < MOST_NEWTON_STEPS; i++) {
    const int32_t best = move_to_best(self, &at, &self->log_integral);
    if (!factor_precision(self, &at, best, factor))
      return;
    double gain = 0, length = 0;
    for (ptrdiff_t j = 0; j < d; j++)
      step[j] = scores[j * SNM_LANES + best];
    snm_small_solve((int32_t)d, factor, step, 1, 1);
    for (ptrdiff_t j = 0; j < d; j++) {
      gain += 0.5 * step[j] * scores[j * SNM_LANES + best];
      length += step[j] * step[j];
    }
    if (gain < 0.1) {
      for (ptrdiff_t j = 0; j < d; j++)
        proposal->centre[j] += step[j];
      break;
    }
    double multiple = fmin(2.44140625, longest_step / sqrt(length)); /* so that one lane is at 1 */
    for (int32_t lane = 0; lane < SNM_LANES; lane++, multiple *= 0.8)
      for (ptrdiff_t j = 0; j < d; j++)
        points[j * SNM_LANES + lane] = proposal->centre[j] + multiple * step[j];
  }
  snm_small_solve((int32_t)d, factor, proposal->covariance, (int32_t)d, (int32_t)d);
  snm_shape_proposal(proposal);
  self->log_integral -= proposal->log_heights[0];
}

/* Weighted sums over a trial's draws. */
typedef struct {
  double total, squares, flattened, *first, *second;
} moments;

static void add_moments(const cell *self, const double *weight, moments *sums) {
  const snm_kernels *kernels = self->work->problem->kernels;
  const double *points = self->work->draws;
  kernels->add_weighted(weight, weight, 1, &sums->squares);
  kernels->add_weighted(weight, points, (int32_t)self->d, sums->first);
  for (ptrdiff_t i = 0; i < self->d; i++) {
    _Alignas(64) double weighted[SNM_LANES];
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      weighted[lane] = weight[lane] * points[i * SNM_LANES + lane];
    kernels->add_weighted(weighted, points, (int32_t)i + 1, sums->second + i * self->d);
  }
}

/* With scores, it also leaves their weighted sums and outer products in the workspace. */
static moments try_draws(cell *self, int32_t n_draws, bool with_scores) {
  snm_workspace *work = self->work;
  moments sums = {0, 0, 0, work->cell.small, work->cell.small + self->d};
  memset(sums.first, 0, (size_t)(self->d * (self->d + 1)) * sizeof(double));
  work->order = with_scores ? SNM_ORDER_SECOND : SNM_ORDER_VALUE;
  snm_begin_integral(work);
  snm_visit at =
      begin(self, SNM_SITUATION_ROLE, with_scores ? SNM_ORDER_FIRST : SNM_ORDER_VALUE, true);
  at.proposal = self->proposal;
  for (int32_t first = 0; first < n_draws; first += SNM_LANES) {
    _Alignas(64) double weight[SNM_LANES];
    snm_weigh_draws(&at, first, weight);
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      weight[lane] =
          weight[lane] > self->log_integral + 100 ? self->log_integral + 100 : weight[lane];
    if (with_scores) {
      _Alignas(64) double flatter[SNM_LANES];
      for (int32_t lane = 0; lane < SNM_LANES; lane++)
        flatter[lane] = FLATTENING * weight[lane];
      sums.flattened +=
          work->problem->kernels->exponentiate(flatter, FLATTENING * self->log_integral);
      snm_add_derivatives(&at, flatter, true);
    }
    sums.total += work->problem->kernels->exponentiate(weight, self->log_integral);
    add_moments(self, weight, &sums);
  }
  if (sums.total > 0)
    self->log_integral += log(sums.total / n_draws);
  return sums;
}

static double effective_draws(moments sums) {
  return sums.squares > 0 ? sums.total * sums.total / sums.squares : 0;
}

/* The moments so far count as `known` draws. */
static void learn_moments(const cell *self, moments sums, double known) {
  snm_proposal *proposal = self->proposal;
  const ptrdiff_t d = self->d;
  const double share = effective_draws(sums) / (effective_draws(sums) + known);
  if (!(share > 0))
    return;
  for (ptrdiff_t i = 0; i < d; i++) {
    sums.first[i] *= share / sums.total;
    proposal->centre[i] += sums.first[i];
    for (ptrdiff_t j = 0; j <= i; j++)
      proposal->covariance[i * d + j] = (1 - share) * proposal->covariance[i * d + j] +
                                        share * sums.second[i * d + j] / sums.total -
                                        sums.first[i] * sums.first[j];
  }
  snm_shape_proposal(proposal);
}

/* Minus the regression of the parameters' scores on the cell's own, with a little ridge. */
static void find_flow(const cell *self, moments sums, float *flow) {
  const snm_workspace *work = self->work;
  const snm_cell_work *room = &work->cell;
  const size_t n = (size_t)work->problem->n_parameters,
               size = (size_t)work->problem->graph.n_parameters;
  const size_t n_own = size - n, stride = (size_t)room->stride;
  const size_t width = snm_cell_size(work->problem->kernels, (int32_t)size);
  for (size_t j = 0; j < n_own; j++) {
    for (size_t k = 0; k < size; k++) {
      const double covariance =
          snm_half_element(work->unit_half, size, width, j, k) / sums.flattened -
          work->unit_scores[j] * work->unit_scores[k] / (sums.flattened * sums.flattened);
      *(k < n_own ? room->square + j * n_own + k : room->crossed + j * stride + k - n_own) =
          covariance;
    }
    room->square[j * n_own + j] += 1 / effective_draws(sums);
  }
  const bool found = snm_small_cholesky((int32_t)n_own, room->square);
  if (found)
    snm_small_solve((int32_t)n_own, room->square, room->crossed, (int32_t)n, (int32_t)stride);
  for (size_t j = 0; j < n_own; j++)
    for (size_t k = 0; k < n; k++)
      flow[j * n + k] = found && fabs(room->crossed[j * stride + k]) < 1e30
                            ? (float)-room->crossed[j * stride + k]
                            : 0;
}

/* The variance of one draw's weight, relative to the square of the integral. */
static double weight_variance(moments sums, int32_t n_draws) {
  return n_draws / fmax(effective_draws(sums), 1) - 1;
}

/* A posterior far from normal, such as a thin curved ridge, shows its worst weights only to a long
 * trial. So trials grow with the variance that they see. Returns that variance. */
static double place_cell(cell *self, float *stored) {
  const snm_draws *draws = &self->work->problem->draws;
  int32_t n_draws = draws->n_typical;
  double known = 2 * (double)self->d, variance = 0;
  find_mode(self);
  for (int32_t trial = 0;; trial++) {
    const bool may_end = trial > 0;
    const moments sums = try_draws(self, n_draws, may_end);
    learn_moments(self, sums, known);
    known += effective_draws(sums) / 2;
    const double seen = weight_variance(sums, n_draws);
    variance = trial > 1 ? fmax(seen, (seen + variance) / 2) : seen;
    const double wanted = fmin(draws->n_typical * variance, draws->n);
    if (may_end && (n_draws >= wanted || trial == MOST_TRIALS)) {
      find_flow(self, sums, snm_write_proposal(self->proposal, stored));
      return variance;
    }
    for (int32_t doubled = 0; doubled < 1 + may_end && n_draws < wanted && n_draws <= draws->n / 2;
         doubled++)
      n_draws *= 2;
  }
}

void snm_place_unit(snm_workspace *work, const snm_lanes *units, int32_t lane, float *cells,
                    double *needs) {
  const snm_problem *problem = work->problem;
  const size_t first = (size_t)units->items[lane] * (size_t)problem->n_classes;
  double *log_integrals = work->posterior, top = -INFINITY, total = 0;
  for (int32_t c = 0; c < problem->n_classes; c++) {
    cell self = {work,
                 units,
                 lane,
                 c,
                 work->cell.proposal,
                 problem->draws.n_dimensions,
                 (uint64_t)(c + 1) * FIRST_TRIAL_STREAM,
                 0};
    const size_t index = first + (size_t)c;
    needs[index] =
        place_cell(&self, cells + index * snm_cell_length(&problem->draws, problem->n_parameters));
    log_integrals[c] = self.log_integral;
    top = fmax(top, self.log_integral);
  }
  for (int32_t c = 0; c < problem->n_classes; c++)
    total += exp(log_integrals[c] - top);
  for (int32_t c = 0; c < problem->n_classes; c++) {
    const double need = sqrt(needs[first + (size_t)c]) * exp(log_integrals[c] - top) / total;
    needs[first + (size_t)c] = isfinite(need) ? need : 0;
  }
}
