#include "sample/chains.h"

#include "linalg/linalg.h"
#include "parallel.h"
#include "sample/sites.h"
#include "sample/unit_moves.h"

#include <math.h>

typedef struct {
  snm_chain_record record;
  snm_posterior *posterior;
  snm_density density;
  snm_nuts *nuts;
  snm_point point, trial;
  double step_size, *sums; /* the latter are tiles, block by block */
  double *work;            /* for moves of the units alone */
  uint64_t key;
  int32_t n_done;
  bool is_finite;
} chain;

typedef struct {
  const snm_target *target;
  const snm_window *window;
  chain *chains;
  int32_t n_chains, threads;
  int32_t goal;   /* the iterations that each chain is to have done */
  int32_t column; /* the next of the curvature */
  const snm_hierarchy *next;
} ensemble;

static double *u_of(const ensemble *all, const chain *self) {
  return self->point.position + snm_padded(all->target->prior.n);
}

static chain new_chain(const ensemble *all, snm_chain_record record, int32_t number) {
  chain self = {.record = record,
                .posterior = snm_posterior_new(all->target, record.coordinates),
                .step_size = all->window->step_size,
                .key = snm_hash(snm_hash(all->window->seed, 0), (uint64_t)number)};
  self.density = snm_posterior_density(self.posterior);
  self.nuts = snm_nuts_new(self.density, all->window->n_stages);
  self.point = snm_point_new(self.density.n_tiles);
  self.trial = snm_point_new(self.density.n_tiles);
  snm_copy((size_t)snm_latent_length(all->target), record.u, u_of(all, &self));
  if (all->target->plain)
    self.work = SNM_NEW(double, snm_unit_move_tiles(all->target->plain->blocks) * SNM_LANES);
  if (record.sums) {
    const snm_blocks *blocks = all->target->hierarchy->blocks;
    self.sums = SNM_NEW(double, (ptrdiff_t)blocks->n_blocks * blocks->n_reports * SNM_LANES);
  }
  return self;
}

static bool evaluate(const chain *self, snm_point *point) {
  self->density.evaluate(self->density.state, point);
  return isfinite(point->log_density) &&
         snm_all_finite((size_t)self->density.n_tiles * SNM_LANES, point->gradient);
}

/* Where the posterior is far from normal, a jitter can land in a place that a chain takes long to
 * leave. So it is halved until it loses at most a few times what it would under a normal. */
static void start_chain(void *context, int32_t index, int32_t thread) {
  (void)thread;
  const ensemble *all = context;
  chain *self = all->chains + index;
  const size_t length = (size_t)self->density.n_tiles * SNM_LANES;
  snm_stream stream = {self->key, UINT64_MAX / 2};
  self->is_finite = evaluate(self, &self->point);
  for (int32_t attempt = 0; attempt < 20 && all->window->jitter > 0; attempt++) {
    double *position = self->trial.position, allowed = 10;
    snm_next_normals(&stream, all->target->kernels, self->density.n_tiles, position);
    for (size_t k = 0; k < length; k++) {
      const bool is_parameter = k < (size_t)snm_padded(all->target->prior.n);
      const double size =
          is_parameter ? all->window->jitter * (k < (size_t)all->target->prior.n) : 1;
      allowed += 2 * size * size;
      position[k] = self->point.position[k] + ldexp(size, -attempt) * position[k];
    }
    if (evaluate(self, &self->trial) &&
        !(self->is_finite && self->trial.log_density < self->point.log_density - allowed)) {
      const snm_point old = self->point;
      self->point = self->trial;
      self->trial = old;
      self->is_finite = true;
      return;
    }
  }
}

static snm_latent *prepare_latent(const chain *self) {
  snm_posterior_locate(self->posterior, self->point.position);
  snm_latent_prepare(self->posterior->latent, self->posterior->parameters);
  return self->posterior->latent;
}

/* The joint move barely shifts a unit whose site is stiff. */
static void move_units_alone(const ensemble *all, chain *self, snm_stream *stream) {
  snm_latent *latent = prepare_latent(self);
  double *u = u_of(all, self);
  snm_carry_over(latent, all->target->plain, stream, u);
  snm_move_units(latent, u, stream, self->work);
  snm_carry_over(latent, all->target->hierarchy, stream, u);
  evaluate(self, &self->point);
}

static void keep_block(snm_latent *latent, const int32_t *units, snm_stream *stream, double *kept) {
  const snm_blocks *blocks = latent->hierarchy->blocks;
  const ptrdiff_t n = blocks->n_units;
  int32_t picked[SNM_LANES], count = 0;
  for (; count < SNM_LANES && units[count] != SNM_NONE; count++) {
    picked[count] = snm_pick_branch(latent, count, snm_next_uniform(stream));
    kept[blocks->n_latent * n + units[count]] = (double)picked[count] + 1;
  }
  for (int32_t c = 0; c < blocks->n_branches; c++) {
    const double *z = snm_latent_standardise(latent, c);
    for (ptrdiff_t lane = 0; lane < count; lane++)
      for (ptrdiff_t i = 0; picked[lane] == c && i < blocks->n_latent; i++)
        kept[i * n + units[lane]] = z[i * SNM_LANES + lane];
  }
}

/* Adds the units' reports to their sums. `kept` may be NULL. */
static void record_units(const ensemble *all, const chain *self, snm_stream *stream, double *kept) {
  snm_latent *latent = self->posterior->latent;
  const snm_blocks *blocks = latent->hierarchy->blocks;
  const snm_kernels *kernels = all->target->kernels;
  prepare_latent(self);
  for (int32_t block = 0; block < blocks->n_blocks; block++) {
    const double *u = u_of(all, self) + (ptrdiff_t)block * blocks->n_latent * SNM_LANES;
    double *sums = self->sums + (ptrdiff_t)block * blocks->n_reports * SNM_LANES;
    snm_latent_share(latent, block, u);
    for (int32_t c = 0; c < blocks->n_branches; c++)
      kernels->add_products(
          1, latent->shares + (ptrdiff_t)c * SNM_LANES,
          blocks->report(latent->worker, block, c, snm_latent_standardise(latent, c)),
          blocks->n_reports, sums);
    if (kept)
      keep_block(latent, blocks->units + (ptrdiff_t)block * SNM_LANES, stream, kept);
  }
}

/* Of the iterations that have a path's length. Those that run to their turn reach the places that
 * short paths are slow to. Those with half the step enter and leave places too narrow for it. */
static const double TURNING_SHARE = 0.05, CAREFUL_SHARE = 0.12;

/* Lengths vary, so that none is a period. */
static snm_transition move_jointly(const snm_window *window, chain *self, snm_stream *stream) {
  const double lot = window->path > 0 ? snm_next_uniform(stream) : 0;
  if (lot < TURNING_SHARE)
    return snm_nuts_move(self->nuts, &self->point, self->step_size, window->max_depth, stream);
  const double path = (0.75 + 0.5 * snm_next_uniform(stream)) * window->path;
  return snm_fixed_move(self->nuts, &self->point, self->step_size / (1 + (lot > 1 - CAREFUL_SHARE)),
                        fmin(path, ldexp(self->step_size, window->max_depth)), stream);
}

static void iterate(const ensemble *all, chain *self) {
  const snm_window *window = all->window;
  const snm_chain_record *record = &self->record;
  const size_t n = (size_t)all->target->prior.n, done = (size_t)self->n_done++;
  snm_stream stream = {snm_hash(self->key, (uint64_t)window->first + done), 0};
  if (all->target->plain)
    move_units_alone(all, self, &stream);
  const snm_transition move = move_jointly(window, self, &stream);
  const double statistics[SNM_N_STATISTICS] = {self->point.log_density, move.acceptance,
                                               self->step_size,         move.n_steps,
                                               move.has_diverged,       move.was_cut_short};
  snm_posterior_locate(self->posterior, self->point.position);
  snm_copy(SNM_N_STATISTICS, statistics, record->statistics + done * SNM_N_STATISTICS);
  snm_copy(n, self->posterior->parameters, record->parameters + done * n);
  snm_copy(n, self->point.position, record->positions + done * n);
  snm_copy(n, self->point.gradient, record->gradients + done * n);
  /* Robbins and Monro's rule, on the step's logarithm. */
  self->step_size *=
      exp(window->gain * (move.acceptance - window->acceptance) / sqrt(1 + 0.25 * (double)done));
  if (!self->sums)
    return;
  const snm_blocks *blocks = all->target->hierarchy->blocks;
  double *kept = NULL;
  if (window->keep_every && self->n_done % window->keep_every == 0)
    kept = record->kept + (ptrdiff_t)(self->n_done / window->keep_every - 1) * blocks->n_units *
                              (blocks->n_latent + 1);
  record_units(all, self, &stream, kept);
}

static void advance_chain(void *context, int32_t index, int32_t thread) {
  (void)thread;
  const ensemble *all = context;
  while (all->chains[index].n_done < all->goal)
    iterate(all, all->chains + index);
}

static void teach_sites(const ensemble *all, snm_site_sums *sums) {
  for (int32_t c = 0; c < all->n_chains; c++) {
    const chain *self = all->chains + c;
    snm_stream stream = {snm_hash(~self->key, (uint64_t)all->window->first + (uint64_t)all->goal),
                         0};
    snm_latent *latent = prepare_latent(self);
    double *u = self->trial.position;
    snm_copy((size_t)snm_latent_length(all->target), u_of(all, self), u);
    if (all->target->plain)
      snm_carry_over(latent, all->target->plain, &stream, u);
    latent->hierarchy = all->target->hierarchy;
    snm_observe_sites(sums, self->posterior->parameters, u, ~stream.key);
    snm_poll_interrupt();
  }
}

/* Chains meet about ten times a second, so that the main thread can look for an interrupt. They
 * also meet to teach the sites, which the first quarter of a window is too early for. */
static void advance_all(ensemble *all, snm_site_sums *sums) {
  const snm_window *window = all->window;
  const int32_t every = window->learn_every, last = window->n_iterations;
  for (int32_t stride = 1; all->goal < last;) {
    int32_t count = stride < last - all->goal ? stride : last - all->goal;
    if (sums && count > (last - all->goal - 1) % every)
      count = (last - all->goal - 1) % every + 1;
    all->goal += count;
    const double started = snm_seconds();
    snm_parallel_for(all->n_chains, all->threads, advance_chain, all);
    stride =
        (int32_t)fmax(1, fmin(2.0 * stride, fmin(0.1 * count / (snm_seconds() - started), 1e4)));
    snm_poll_interrupt();
    if (sums && all->goal < last && (last - all->goal) % every == 0 && all->goal > last / 4)
      teach_sites(all, sums);
    if (window->observe)
      window->observe(window->context, all->goal);
  }
  if (sums)
    teach_sites(all, sums);
}

/* The columns of the curvature between two looks for an interrupt. */
enum { N_COLUMNS = 16 };

static void find_curvature(void *context, int32_t index, int32_t thread) {
  (void)thread;
  const double step = 0.01;
  const ensemble *all = context;
  chain *self = all->chains + index;
  const ptrdiff_t n = all->target->prior.n;
  if (all->column == 0)
    evaluate(self, &self->point);
  snm_copy((size_t)self->density.n_tiles * SNM_LANES, self->point.position, self->trial.position);
  for (ptrdiff_t j = all->column; j < n && j < all->column + N_COLUMNS; j++) {
    self->trial.position[j] += step;
    evaluate(self, &self->trial);
    self->trial.position[j] = self->point.position[j];
    for (ptrdiff_t i = 0; i < n; i++)
      self->record.curvature[j * n + i] =
          (self->point.gradient[i] - self->trial.gradient[i]) / step;
  }
}

static void write_sums(const snm_blocks *blocks, const chain *self) {
  const ptrdiff_t n_sums = blocks->n_reports;
  for (ptrdiff_t i = 0; i < (ptrdiff_t)blocks->n_blocks * SNM_LANES; i++)
    for (ptrdiff_t k = 0; blocks->units[i] != SNM_NONE && k < n_sums; k++)
      self->record.sums[k * blocks->n_units + blocks->units[i]] =
          self->sums[(i / SNM_LANES * n_sums + k) * SNM_LANES + i % SNM_LANES];
}

static void carry_chain_over(void *context, int32_t index, int32_t thread) {
  (void)thread;
  const ensemble *all = context;
  chain *self = all->chains + index;
  snm_stream stream = {self->key, UINT64_MAX / 4 + ((uint64_t)all->window->first << 32)};
  snm_carry_over(prepare_latent(self), all->next, &stream, u_of(all, self));
}

/* It comes last, since the record's coordinates are also the origin of the chain's positions. */
static void write_chain(const ensemble *all, const chain *self) {
  snm_posterior *posterior = self->posterior;
  if (self->sums)
    write_sums(all->target->hierarchy->blocks, self);
  snm_posterior_locate(posterior, self->point.position);
  snm_copy((size_t)all->target->prior.n, posterior->coordinates, self->record.coordinates);
  snm_copy((size_t)snm_latent_length(all->target), u_of(all, self), self->record.u);
}

/* A site that was never seen stays as it is. */
static const snm_hierarchy *fit_hierarchy(const snm_hierarchy *old, const snm_site_sums *sums,
                                          double *sites, double *stiff_sites) {
  const size_t length = (size_t)(snm_count_sites(old) * snm_site_tiles(old)) * SNM_LANES;
  snm_copy(length, old->sites, sites);
  if (stiff_sites)
    snm_copy(length, old->sites, stiff_sites);
  snm_fit_sites(sums, sites, stiff_sites);
  snm_hierarchy *next = SNM_NEW(snm_hierarchy, 1);
  *next = *old;
  next->sites = SNM_NEW(double, length);
  snm_copy(length, stiff_sites ? stiff_sites : sites, next->sites);
  return next;
}

bool snm_run_chains(const snm_target *target, const snm_window *window, int32_t n_chains,
                    const snm_chain_record *records, double *sites, double *stiff_sites) {
  ensemble all = {.target = target,
                  .window = window,
                  .chains = SNM_NEW(chain, n_chains),
                  .n_chains = n_chains,
                  .threads = target->objective ? 1 : window->threads};
  for (int32_t c = 0; c < n_chains; c++)
    all.chains[c] = new_chain(&all, records[c], c);
  snm_parallel_for(n_chains, all.threads, start_chain, &all);
  for (int32_t c = 0; c < n_chains; c++)
    if (!all.chains[c].is_finite)
      return false;
  const snm_hierarchy *plain = target->plain ? target->plain : target->hierarchy;
  snm_site_sums *sums = sites ? snm_site_sums_new(plain, window->stiffness, all.threads) : NULL;
  advance_all(&all, sums);
  if (sums) {
    all.next = fit_hierarchy(plain, sums, sites, stiff_sites);
    snm_parallel_for(n_chains, all.threads, carry_chain_over, &all);
  }
  for (; window->n_curved && all.column < target->prior.n; all.column += N_COLUMNS) {
    snm_parallel_for(window->n_curved, all.threads, find_curvature, &all);
    snm_poll_interrupt();
  }
  for (int32_t c = 0; c < n_chains; c++)
    write_chain(&all, all.chains + c);
  return true;
}
