/* Each trial runs on two equal register files, once with each set of kernels, and then the whole
 * files are compared. So a stray write counts as much as a wrong result. */
#include "simd/self_check.h"

#include "hash.h"

#include <math.h>
#include <string.h>

/* A gradient of LONG elements takes every path of an outer product. */
enum { SHORT = 6, LONG = 47 };

/* The tiles of the register file, after SNM_ONES. */
enum {
  MASK = SNM_LANES,
  LEVEL = MASK + SNM_LANES,  /* the same in every lane */
  LOWER = LEVEL + SNM_LANES, /* of either sign, with the values at which functions change form */
  UPPER = LOWER + SNM_LANES, /* above LOWER */
  ZEROS = UPPER + SNM_LANES,
  UNIFORM = ZEROS + SNM_LANES, /* LONG tiles, between 0 and 1 */
  RESULT = UNIFORM + LONG * SNM_LANES,
  FILE_SIZE = RESULT + (LONG * LONG / SNM_LANES + 1) * SNM_LANES
};

/* A function takes its constant, mask and order from one of these. */
static const struct {
  double constant;
  int32_t mask;
  snm_order order;
} VARIANTS[] = {{-1, SNM_NONE, SNM_ORDER_SECOND},
                {2, MASK, SNM_ORDER_SECOND},
                {-0.5, MASK, SNM_ORDER_SECOND},
                {0.7, SNM_NONE, SNM_ORDER_SECOND},
                {0.7, MASK, SNM_ORDER_VALUE}};
enum { N_VARIANTS = sizeof VARIANTS / sizeof VARIANTS[0] };

static int32_t uniform(int32_t k) {
  return UNIFORM + k * SNM_LANES;
}

static int32_t result(int32_t k) {
  return RESULT + k * SNM_LANES;
}

static void fill_registers(double *registers) {
  static const double edges[] = {0, -1, 2, 0.1, -0.01, 40, -40, 750, -750, 1e-310, NAN};
  for (int32_t i = UNIFORM; i < FILE_SIZE; i++)
    registers[i] = (snm_hash_below(1, (uint64_t)i, 1000000) + 0.5) / 1000000;
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    registers[SNM_ONES + lane] = 1;
    registers[MASK + lane] = lane % 3 != 1;
    registers[LEVEL + lane] = 0.3;
    registers[LOWER + lane] = 8 * registers[uniform(0) + lane] - 4;
  }
  memcpy(registers + LOWER, edges, sizeof edges);
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    registers[UPPER + lane] = registers[LOWER + lane] + 0.5 + registers[uniform(1) + lane];
}

/* One term of each kind. A scalar here is the first lane of a tile. */
static const snm_term TERMS[SNM_N_KINDS] = {
    [SNM_SCALARS] = {0.5, {LEVEL, UNIFORM, SNM_ONES}, {SNM_ONES, SNM_ONES, SNM_ONES}},
    [SNM_TILE] = {-2, {SNM_ONES, SNM_ONES, SNM_ONES}, {UNIFORM, SNM_ONES, SNM_ONES}},
    [SNM_SCALED_TILE] = {3, {LEVEL, UNIFORM, SNM_ONES}, {LOWER, SNM_ONES, SNM_ONES}},
    [SNM_PRODUCT] = {1, {SNM_ONES, SNM_ONES, SNM_ONES}, {UNIFORM, UPPER, SNM_ONES}},
    [SNM_MINUS_PRODUCT] = {-1, {SNM_ONES, SNM_ONES, SNM_ONES}, {UNIFORM, LOWER, SNM_ONES}},
    [SNM_SCALED_PRODUCT] = {4, {LEVEL, SNM_ONES, SNM_ONES}, {UNIFORM, UNIFORM, SNM_ONES}},
    [SNM_ANY_TERM] = {-5, {LEVEL, UNIFORM, UPPER}, {UNIFORM, UPPER, LEVEL}},
    [SNM_BYTE_PRODUCT] = {-1, {SNM_ONES, SNM_ONES, SNM_ONES}, {UNIFORM, 8 * UNIFORM, SNM_ONES}}};

static const snm_summand SUMMANDS[] = {{LOWER, MASK, RESULT + SNM_LANES},
                                       {UPPER, MASK, RESULT + 2 * SNM_LANES},
                                       {UNIFORM, SNM_NONE, RESULT + 3 * SNM_LANES}};

/* Any operation that is not named here is a function of one or two tiles. */
static snm_instruction instruction_for(snm_operation operation, int32_t variant) {
  snm_instruction step = {.operation = operation,
                          .result = RESULT,
                          .mask = VARIANTS[variant].mask,
                          .constant = VARIANTS[variant].constant};
  if (operation == SNM_SUM || operation == SNM_SCALAR_SUM || operation == SNM_ACCUMULATE) {
    step.count = SNM_N_KINDS;
    step.sum.terms = TERMS;
    for (int32_t kind = 0; kind < SNM_N_KINDS; kind++)
      step.sum.counts[kind] = 1;
  } else if (operation == SNM_LOG_SUM_EXP) {
    step.count = step.mask == SNM_NONE ? 3 : 2; /* the first two leave some lanes empty */
    step.summands = SUMMANDS;
  } else {
    step.function.arguments[0] = LOWER;
    step.function.arguments[1] = UPPER;
    for (int32_t k = 0; k < 2; k++)
      step.function.first[k] = result(1 + k);
    for (int32_t k = 0; k < 3; k++)
      step.function.second[k] = result(3 + k);
  }
  return step;
}

/* Those before SNM_SUM are inputs. Loops, outer products and demand have their own trials. */
enum { N_INSTRUCTION_CASES = (SNM_OUTER_PRODUCT - SNM_SUM) * N_VARIANTS };

static void try_instruction(const snm_kernels *kernels, int32_t number, double *registers) {
  const snm_operation operation = (snm_operation)(SNM_SUM + number / N_VARIANTS);
  if (operation == SNM_DEMAND || operation == SNM_DEMAND_RESULT || operation == SNM_LOG_MEAN_EXP ||
      operation == SNM_MEAN || (operation >= SNM_STEP && operation <= SNM_N_NODE_OPERATIONS))
    return;
  const snm_instruction step = instruction_for(operation, number % N_VARIANTS);
  for (int32_t lane = 0; operation == SNM_QNORM_OF_LOG && lane < SNM_LANES; lane++)
    registers[LOWER + lane] = -1e-12 - fmin(fabs(registers[LOWER + lane]), 50);
  kernels->run((snm_steps){&step, 1, VARIANTS[number % N_VARIANTS].order}, registers, NULL);
}

/* On a grid and on Sobol points, each with and without an integrand in the weights. */
static void try_integral(const snm_kernels *kernels, int32_t number, double *registers) {
  static const uint32_t sobol[] = {0, 1U << 31, 3U << 30, 1U << 30,
                                   0, 1U << 31, 1U << 30, 3U << 30};
  const snm_coordinate coordinates[] = {{result(1), 0, false}, {result(2), 1, true}};
  const snm_term terms[] = {{30, {SNM_ONES}, {result(1), result(2), SNM_ONES}},
                            {1, {SNM_ONES}, {result(1), result(4), SNM_ONES}}};
  snm_instruction body[] = {{.operation = SNM_SUM, .result = result(3)},
                            {.operation = SNM_ACCUMULATE, .result = result(5)}};
  for (int32_t i = 0; i < 2; i++) {
    body[i].mask = SNM_NONE;
    body[i].count = body[i].sum.counts[SNM_ANY_TERM] = 1;
    body[i].sum.terms = terms + i;
  }
  for (int32_t i = 0; i < 2 * SNM_LANES; i++)
    registers[UNIFORM + i] += 1;
  const snm_loop loop = {.rule = {4, 2, number % 2 ? sobol : NULL},
                         .shifts = UNIFORM,
                         .coordinates = coordinates,
                         .n_coordinates = 2,
                         .n_before = 1,
                         .body = {body, {1, 2, 2}, 2},
                         .weight = result(4),
                         .log_integrand = number / 2 ? result(3) : SNM_NONE,
                         .sums = {[SNM_ORDER_FIRST] = {result(5), 1}}};
  const snm_instruction step = {.operation = SNM_LOG_MEAN_EXP, .result = RESULT, .loop = &loop};
  kernels->run((snm_steps){&step, 1, SNM_ORDER_FIRST}, registers, NULL);
}

enum { N_AXIS_CASES = 4 * (SNM_N_NODE_OPERATIONS - SNM_LOOKUP) };

/* A lookup of each type in a tile and in a scalar, alone or as the body of each reduction. Values
 * lie so far apart that the reference of a log-sum-exp moves. */
static void try_axis(const snm_kernels *kernels, int32_t number, double *registers) {
  enum {
    STEP = RESULT + 30 * SNM_LANES,
    POSITION = STEP + SNM_LANES,
    FOUND = POSITION + SNM_LANES
  };
  static const double doubles[] = {1.5, -2, 30, 29, 0.25, 70, 69.5};
  static const int32_t integers[] = {3, -4, 2, 25, 24, 0, 26};
  const snm_table table = {{number % 2 ? doubles : NULL, number % 2 ? NULL : integers}, 7};
  const snm_term terms[] = {{1, {STEP, SNM_ONES, SNM_ONES}, {SNM_ONES, SNM_ONES, SNM_ONES}},
                            {1, {SNM_ONES, SNM_ONES, SNM_ONES}, {MASK, SNM_ONES, SNM_ONES}}};
  snm_instruction body[] = {
      {.operation = SNM_SUM, .result = POSITION, .mask = SNM_NONE, .count = 2, .sum.terms = terms},
      {.operation = SNM_LOOKUP,
       .result = FOUND,
       .lookup = {&table, POSITION, number / 2 % 2, SNM_NONE}}};
  body[0].sum.counts[SNM_ANY_TERM] = 2;
  const snm_source sources[] = {{FOUND, true}, {STEP, false}, {POSITION, true}};
  const snm_reduction plan = {.loop = {{body, {2, 2, 2}, 2}, STEP, UPPER, 6, 6},
                              .value = FOUND,
                              .mask = MASK,
                              .factor = UNIFORM,
                              .sources = sources,
                              .n_slopes = 2,
                              .n_curvatures = 1,
                              .scratch = result(8)};
  snm_instruction step = {
      .operation = (snm_operation)(SNM_LOOKUP + number / 4), .result = RESULT, .reduction = &plan};
  if (step.operation == SNM_LOOKUP) {
    step.lookup = body[1].lookup;
    step.lookup.position = LOWER;
  }
  kernels->run((snm_steps){&step, 1, SNM_ORDER_SECOND}, registers, NULL);
}

enum { TWO_SIDED, WITH_LEVELS, DENSE, N_OUTER_FORMS, N_OUTER_CASES = 2 * N_OUTER_FORMS };

static void try_outer_product(const snm_kernels *kernels, int32_t number, double *registers) {
  const int32_t form = number / 2, size = number % 2 ? LONG : SHORT;
  const size_t cell = snm_cell_size(kernels, size), n_cells = (size_t)size * (size_t)size;
  snm_element elements[LONG], scratch[LONG];
  for (int32_t k = 0; k < size; k++)
    elements[k] = (snm_element){1 + 0.1 * k, k, uniform(k)};
  elements[0].tile = SNM_ONES;
  elements[1].tile = LEVEL;
  elements[3].tile = ZEROS;
  double *half = snm_allocate(n_cells * cell, sizeof(double));
  const snm_matrix_sum sum = {registers + UNIFORM, half, size, scratch};
  snm_instruction step = {.operation = SNM_OUTER_PRODUCT,
                          .count = size,
                          .constant = -1.5,
                          .outer = {.left = elements, .weight = uniform(1)}};
  if (form == TWO_SIDED) {
    step.outer.right = elements + 1;
    step.outer.n_right = 4;
  }
  step.outer.n_level = form == WITH_LEVELS ? 2 : 0;
  if (form == DENSE)
    kernels->add_outer(step.constant, elements, registers, &sum);
  else
    kernels->run((snm_steps){&step, 1, SNM_ORDER_SECOND}, registers, &sum);
  for (size_t i = 0; i < n_cells * cell; i++)
    registers[RESULT + i / cell] += half[i];
}

enum { N_DEMAND_CASES = 2 * SNM_N_DEMAND_MEASURES };

/* Each measure, with one rate and with several. The scratch is laid out by the width of a vector,
 * so the trial has a longer file, and copies back all but that. */
static void try_demand(const snm_kernels *kernels, int32_t number, double *registers) {
  enum {
    GOODS = 3,
    MOST_INPUTS = SNM_N_KEYS + 2 * (SNM_N_MARKET_INPUTS + GOODS * SNM_N_GOOD_INPUTS)
  };
  static const uint32_t directions[GOODS * SNM_SOBOL_BITS] = {1U << 31, [SNM_SOBOL_BITS] = 1U
                                                                                           << 31};
  int32_t inputs[MOST_INPUTS];
  const snm_demand demand = {.measure = (snm_demand_measure)(number / 2),
                             .n_goods = GOODS,
                             .n_draws = 2,
                             .outside = 0,
                             .inputs = inputs,
                             .directions = directions,
                             .slopes = result(GOODS),
                             .scratch = FILE_SIZE};
  double *file = SNM_NEW(double, FILE_SIZE + snm_demand_scratch(&demand));
  memcpy(file, registers, FILE_SIZE * sizeof(double));
  for (int32_t i = 0; i < MOST_INPUTS * SNM_LANES; i++)
    file[UNIFORM + i] = 1 + 0.2 * file[UNIFORM + i];
  for (int32_t i = 0; i < MOST_INPUTS; i++)
    inputs[i] = uniform(i);
  int32_t *goods = inputs + SNM_N_KEYS + SNM_N_MARKET_INPUTS;
  goods[SNM_N_GOOD_INPUTS + SNM_OPEN] = MASK;
  for (int32_t k = 0; number % 2 && k < GOODS; k++)
    goods[k * SNM_N_GOOD_INPUTS + SNM_RATE] = SNM_ONES;
  for (int32_t m = 0; m < 2; m++)
    inputs[SNM_N_KEYS + m * snm_market_size(GOODS) + SNM_SPREAD] = LEVEL;
  const snm_instruction step = {.operation = SNM_DEMAND,
                                .result = RESULT,
                                .count = snm_demand_inputs(demand.measure, GOODS),
                                .demand = &demand};
  kernels->run((snm_steps){&step, 1, SNM_ORDER_FIRST}, file, NULL);
  memcpy(registers, file, FILE_SIZE * sizeof(double));
}

static void try_reading(const snm_kernels *kernels, int32_t as_integers, double *registers) {
  int32_t integers[2 * SNM_LANES], rows[SNM_LANES];
  for (int32_t i = 0; i < 2 * SNM_LANES; i++)
    integers[i] = i == 7 ? INT32_MIN : 1000 * i - 9999;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    rows[lane] = lane * 7 % (2 * SNM_LANES);
  const snm_vector column = {as_integers ? NULL : registers + LOWER, as_integers ? integers : NULL};
  kernels->load(column, 3, registers + result(0));
  kernels->gather(column, rows, registers + result(1));
}

static void try_range(const snm_kernels *kernels, int32_t number, double *registers) {
  const int32_t first[] = {SNM_ONES, LOWER, UNIFORM};
  snm_range range = {INFINITY, -INFINITY, true, true};
  kernels->widen_range(registers + first[number], 2, &range);
  const double found[] = {range.least, range.most, range.finite, range.binary};
  memcpy(registers + RESULT, found, sizeof found);
}

static void try_arrays(const snm_kernels *kernels, int32_t number, double *registers) {
  (void)number;
  kernels->add_weighted(registers + UNIFORM, registers + uniform(1), 5, registers + result(0));
  kernels->add_scaled(-0.7, registers + UNIFORM, 24, registers + result(1));
  kernels->clear(registers + result(2));
  registers[result(3)] = kernels->exponentiate(registers + result(4), 1.5);
  kernels->normal_quantiles(registers + result(5), 9);
}

static void try_triangles(const snm_kernels *kernels, int32_t number, double *registers) {
  const double shift[] = {4, 0.5, 3}, *uniforms = registers + UNIFORM;
  int8_t bytes[SNM_LANES];
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    bytes[lane] = (int8_t)(7 * lane - 100);
  kernels->add_products(-1, uniforms, registers + uniform(1), 2, registers + result(9));
  kernels->share_lanes(2, registers + result(9), registers + result(11));
  if (number)
    kernels->combine(shift, 2, uniforms, 2, registers + result(12));
  else
    kernels->load_bytes(bytes, registers + result(12));
}

/* The factor and the sums are laid out by the set's width, so they stay out of the file. ORDER
 * takes every path through the blocks. */
static void try_factors(const snm_kernels *kernels, int32_t number, double *registers) {
  enum { ORDER = 8, N_ELEMENTS = ORDER * (ORDER + 1) / 2 };
  const double *uniforms = registers + UNIFORM;
  double shift[N_ELEMENTS] = {0}, *factor = SNM_NEW(double, N_ELEMENTS *SNM_LANES),
         *work = SNM_NEW(double, ORDER *ORDER * kernels->width),
         *sums = SNM_NEW(double, N_ELEMENTS * kernels->width);
  for (int32_t i = 0; i < ORDER; i++)
    shift[snm_row_start(i) + i] = ORDER + i;
  kernels->factor_lanes(ORDER, 0.9, uniforms, shift, factor, registers + result(0));
  kernels->solve_lanes(ORDER, factor, number, uniforms, registers + result(1));
  kernels->add_factor_slopes(ORDER, factor, uniforms, registers + uniform(3 * ORDER),
                             registers + uniform(5 * ORDER), work, sums);
  for (int32_t i = 0; i < N_ELEMENTS * kernels->width; i++)
    registers[result(1 + ORDER) + i / kernels->width] += sums[i];
}

static const struct {
  void (*run)(const snm_kernels *kernels, int32_t number, double *registers);
  int32_t n_cases;
} TRIALS[] = {{try_instruction, N_INSTRUCTION_CASES},
              {try_integral, 4},
              {try_axis, N_AXIS_CASES},
              {try_outer_product, N_OUTER_CASES},
              {try_demand, N_DEMAND_CASES},
              {try_reading, 2},
              {try_range, 3},
              {try_arrays, 1},
              {try_triangles, 2},
              {try_factors, 2}};

/* Sets differ in the order of their sums, and in whether a product is rounded before it is added.
 */
static bool files_agree(const double *found, const double *expected) {
  for (int32_t i = 0; i < FILE_SIZE; i++) {
    const double x = found[i], y = expected[i];
    if (x != y && !(isnan(x) && isnan(y)) && !(fabs(x - y) / (0.01 + fabs(y)) < 1e-10))
      return false;
  }
  return true;
}

bool snm_kernels_agree(const snm_kernels *kernels) {
  double *start = SNM_NEW(double, FILE_SIZE), *found = SNM_NEW(double, FILE_SIZE),
         *expected = SNM_NEW(double, FILE_SIZE);
  fill_registers(start);
  for (size_t trial = 0; trial < sizeof TRIALS / sizeof TRIALS[0]; trial++) {
    for (int32_t number = 0; number < TRIALS[trial].n_cases; number++) {
      memcpy(found, start, FILE_SIZE * sizeof(double));
      memcpy(expected, start, FILE_SIZE * sizeof(double));
      TRIALS[trial].run(kernels, number, found);
      TRIALS[trial].run(&snm_baseline_kernels, number, expected);
      if (!files_agree(found, expected))
        return false;
    }
  }
  return true;
}
