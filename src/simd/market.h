/* What a SNM_DEMAND instruction reads and writes. R/compile-demand.R lists the same orders.
 *
 * A person spends a budget on goods with the prices p and the utilities of an MDCEV model. Good k
 * has an appeal v = psi - log p, a shift w = p gamma, a rate b = 1 / (1 - alpha), and a Gumbel
 * error that is multiplied by the spread 1 / mu. An outside good has w = p. */
#ifndef SNM_MARKET_H
#define SNM_MARKET_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
  SNM_SPENDING,      /* the mean spending on each good */
  SNM_PARTICIPATION, /* the chance that each is consumed */
  SNM_COMPENSATION,  /* the mean compensating variation, from a first market to a second */
  SNM_N_DEMAND_MEASURES
} snm_demand_measure;

/* The inputs are the keys of a lane's errors, and then each market: its own two, and its goods. */
enum { SNM_UNIT_KEY, SNM_SEED_KEY, SNM_DRAW_KEY, SNM_N_KEYS };
enum { SNM_SPREAD, SNM_BUDGET, SNM_N_MARKET_INPUTS };
enum { SNM_APPEAL, SNM_SHIFT, SNM_RATE, SNM_OPEN, SNM_N_GOOD_INPUTS };

enum { SNM_SOBOL_BITS = 32 };

typedef struct {
  snm_demand_measure measure;
  int32_t n_goods, n_draws;
  int32_t outside;            /* that good, or SNM_NONE */
  const int32_t *inputs;      /* tiles */
  const uint32_t *directions; /* of a Sobol sequence: SNM_SOBOL_BITS for each good */
  int32_t slopes;             /* the first of the tiles of results by inputs, or SNM_NONE */
  int32_t scratch;            /* the first of snm_demand_scratch() registers */
} snm_demand;

static inline int32_t snm_count_markets(snm_demand_measure measure) {
  return measure == SNM_COMPENSATION ? 2 : 1;
}

static inline int32_t snm_market_size(int32_t n_goods) {
  return SNM_N_MARKET_INPUTS + SNM_N_GOOD_INPUTS * n_goods;
}

static inline int32_t snm_demand_inputs(snm_demand_measure measure, int32_t n_goods) {
  return SNM_N_KEYS + snm_count_markets(measure) * snm_market_size(n_goods);
}

static inline int32_t snm_demand_results(snm_demand_measure measure, int32_t n_goods) {
  return measure == SNM_COMPENSATION ? 1 : n_goods;
}

/* In vectors of the widest kernels: the state of each good, and the sums of results and slopes. */
enum { SNM_WIDEST = 8, SNM_GOOD_STATE = 12 };

static inline double snm_demand_scratch(const snm_demand *demand) {
  const double n_inputs = snm_demand_inputs(demand->measure, demand->n_goods);
  const double n_results = snm_demand_results(demand->measure, demand->n_goods);
  return SNM_WIDEST * (2.0 * SNM_GOOD_STATE * demand->n_goods + n_inputs +
                       n_results * (demand->slopes < 0 ? 1 : 1 + n_inputs));
}

#endif
