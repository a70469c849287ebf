/* The instructions that the kernels run. They work on a file of registers, which is one array of
 * doubles. A register is an offset into it: of a tile (SNM_LANES values) or of a single scalar. */
#ifndef SNM_PROGRAM_H
#define SNM_PROGRAM_H

#include "host.h"
#include "simd/market.h"

/* Eight AVX2 vectors: a sum stays in the processor's registers, and 128 tiles fit 32 kB of cache.
 */
#define SNM_LANES 32
#define SNM_NONE (-1)
#define SNM_MAX_FACTORS 3

/* How many derivatives to compute. */
typedef enum { SNM_ORDER_VALUE, SNM_ORDER_FIRST, SNM_ORDER_SECOND, SNM_N_ORDERS } snm_order;

/* R/compile-graph.R lists these in the same order. */
typedef enum {
  SNM_PARAMETER,
  SNM_DRAW,
  SNM_COLUMN,
  SNM_INNER_DRAW,
  SNM_SUM,
  SNM_LOG_SUM_EXP,
  SNM_LOG_MEAN_EXP, /* over the inner draws; as an instruction, the loop of either integral */
  SNM_MEAN,
  SNM_LOG_NORMAL_INTERVAL, /* log(F(b) - F(a)) */
  SNM_LOG_LOGISTIC_INTERVAL,
  SNM_EXP,
  SNM_LOG,
  SNM_POWER, /* x^constant */
  SNM_PLOGIS,
  SNM_PNORM,
  SNM_ABS,
  SNM_POSITIVE_PART,
  SNM_EXPM1_RATIO, /* (exp(x) - 1) / x */
  SNM_LOG1P,
  SNM_EXPM1,
  SNM_LOG_PLOGIS,
  SNM_LOG_PNORM,
  SNM_QNORM_OF_LOG, /* the inverse of that */
  SNM_EQUALS,       /* x == constant; this and the next two count as having no derivative */
  SNM_IS_POSITIVE,
  SNM_FROZEN_EXP,    /* exp(x), capped below overflow */
  SNM_DEMAND,        /* several results, with first derivatives only; see simd/market.h */
  SNM_DEMAND_RESULT, /* one of them; it needs no instruction */
  SNM_STEP,          /* of a loop along the axis; it needs no instruction */
  SNM_LOOKUP,
  SNM_AXIS_SUM,
  SNM_AXIS_LOG_SUM_EXP,
  SNM_AXIS_RUNNING, /* the sum of a factor times the log-sum-exp up to each step */
  SNM_N_NODE_OPERATIONS,
  SNM_SCALAR_SUM,
  SNM_ACCUMULATE,
  SNM_OUTER_PRODUCT /* self_check.c tries every operation from SNM_SUM to here */
} snm_operation;

/* The first tile of every register file holds ones, for the factors that a term lacks. */
#define SNM_ONES 0

/* constant * scalars * tiles */
typedef struct {
  double constant;
  int32_t scalars[SNM_MAX_FACTORS], tiles[SNM_MAX_FACTORS];
} snm_term;

/* A sum lists its terms in this order, so that each kind has a loop without branches. */
typedef enum {
  SNM_SCALARS,        /* no tile, and at most two scalars */
  SNM_TILE,           /* one tile alone */
  SNM_SCALED_TILE,    /* one tile, and at most two scalars */
  SNM_PRODUCT,        /* two tiles alone */
  SNM_MINUS_PRODUCT,  /* minus that */
  SNM_SCALED_PRODUCT, /* two tiles, and at most one scalar */
  SNM_ANY_TERM,
  SNM_BYTE_PRODUCT, /* plus or minus a tile times SNM_LANES bytes, whose place is counted in bytes
                     */
  SNM_N_KINDS
} snm_term_kind;

/* One argument of a log-sum-exp. It is left out where its mask is 0. */
typedef struct {
  int32_t value, mask, share;
} snm_summand;

/* One element of a sparse gradient: the derivative in `index` is constant * tile. */
typedef struct {
  double constant;
  int32_t index, tile;
} snm_element;

/* One of the two is NULL. R's missing integer reads as NaN. */
typedef struct {
  const double *doubles;
  const int32_t *integers;
} snm_vector;

typedef struct {
  snm_vector values;
  int64_t length; /* at least 1 */
} snm_table;

/* The steps along the axis that a lookup of doubles reads ahead: a cache line. */
#define SNM_WINDOW 8

/* Where `mask` is 0, the result and its derivatives are 0 whatever the arguments hold. */
typedef struct {
  snm_operation operation;
  int32_t result, mask, count;
  double constant;
  union {
    struct {
      const snm_term *terms;
      int32_t counts[SNM_N_KINDS];
    } sum;
    const snm_summand *summands;
    const snm_demand *demand;
    const struct snm_loop *loop;
    const struct snm_reduction *reduction;
    struct {
      const snm_table *table;
      int32_t position; /* from 0 */
      bool is_tile;     /* or else the position and the result are scalars */
      int32_t window;   /* 2 + SNM_WINDOW tiles of scratch that start as 0, or SNM_NONE */
    } lookup;
    struct {
      int32_t arguments[2], first[2], second[3]; /* second: aa, bb, ab */
      bool is_scalar; /* its one argument, its mask and its results are scalars */
    } function;
    /* Adds, over the lanes, constant * unit weight * weight * (l r' + r l'), or l l' if there is
     * no right side. The matrix is kept as a half A of the symmetric sum A + A'. */
    struct {
      const snm_element *left, *right;
      int32_t n_right, weight;
      int32_t n_level; /* with no right side: the first so many are the same in every lane */
    } outer;
  };
} snm_instruction;

/* The first ends[order] instructions compute that order. */
typedef struct {
  snm_instruction *instructions;
  int32_t ends[SNM_N_ORDERS], capacity;
} snm_section;

/* The points of an integral within a situation: n Sobol points, or else a grid of n nodes in each
 * of at most two dimensions. */
typedef struct {
  int32_t n, n_dimensions;
  const uint32_t *sobol; /* dimension after dimension; NULL for a grid */
} snm_inner_rule;

/* A tile that gets each point's standard normal in one dimension, or the log of its uniform. */
typedef struct {
  int32_t tile, dimension;
  bool is_log_uniform;
} snm_coordinate;

/* For each point, the first `n_before` instructions of the body run, `weight` is set, and the rest
 * add to the sums. These end divided by the total weight. */
typedef struct snm_loop {
  snm_inner_rule rule;
  int32_t shifts; /* a tile for each dimension, of random fractions between 1 and 2 */
  const snm_coordinate *coordinates;
  int32_t n_coordinates, n_before;
  snm_section body;
  int32_t weight, log_integrand; /* with the latter, the weight is the rule's times its exp */
  struct {
    int32_t first, count;
  } sums[SNM_N_ORDERS];
} snm_loop;

static inline int32_t snm_count_points(const snm_loop *loop) {
  const snm_inner_rule rule = loop->rule;
  if (!loop->n_coordinates)
    return 1;
  return rule.sobol || rule.n_dimensions == 1 ? rule.n : rule.n * rule.n;
}

/* The axis is one loop over alternatives, or one over groups around one over their members. */
#define SNM_MAX_LOOPS 2

typedef struct {
  snm_section body;
  int32_t step;  /* the scalar that counts from 0 */
  int32_t count; /* a tile; all lanes take as many steps as the longest */
  int32_t most;
  double typical;
} snm_axis_loop;

static inline int32_t snm_count_steps(const snm_axis_loop *loop, const double *registers) {
  double count = 0;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    count = registers[loop->count + lane] > count ? registers[loop->count + lane] : count;
  return count < loop->most ? (int32_t)count : loop->most;
}

typedef struct {
  int32_t at;
  bool is_tile;
} snm_source;

/* The steps of a log-sum-exp whose gradients are added up together. */
#define SNM_WAITING 4

/* Its results are consecutive tiles: the value, the sum or mean of each source, and for a
 * log-sum-exp the lower triangle of the slopes' covariance. */
typedef struct snm_reduction {
  snm_axis_loop loop;
  int32_t value, mask, factor; /* tiles */
  const snm_source *sources;   /* the value's slopes, and then its curvatures */
  int32_t n_slopes, n_curvatures, scratch;
} snm_reduction;

/* Consecutive instructions, and the order to compute. */
typedef struct {
  const snm_instruction *first;
  int32_t count;
  snm_order order;
} snm_steps;

static inline snm_steps snm_steps_for(const snm_section *section, snm_order order) {
  return (snm_steps){section->instructions, section->ends[order], order};
}

/* Adding up a vector's lanes takes as long as the products in it. So a matrix this small keeps a
 * whole vector in each cell, and the lanes are added once at the end. */
#define SNM_SMALL_MATRIX 24

/* Where outer products go. */
typedef struct {
  const double *unit_weight; /* a tile */
  double *half;
  int32_t size;
  snm_element *scratch; /* room for `size` elements */
} snm_matrix_sum;

#endif
