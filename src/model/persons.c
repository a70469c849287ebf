/* Persons with about as many situations share a block. A block's round r holds each person's r-th
 * situation, and its data are stored as the tiles that the programs read. */
#include "model/persons.h"

#include "model/byte_terms.h"
#include "model/mixture.h"
#include "model/persons_compile.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Tiles of the data nodes, round after round. A pass is limited by the speed of reading them, so a
 * node that holds only small whole numbers, as a dummy does, takes a byte for each. */
typedef struct {
  int32_t n_bytes, n_doubles; /* tiles of each kind in a round */
  int32_t *place;             /* of each node among the tiles of its kind */
  bool *is_small, *is_used;   /* the latter if it is not always 0 */
  int8_t *bytes;
  double *doubles;
} store;

typedef struct {
  const snm_problem *problem;
  int32_t n_latent, n_blocks, n_rounds;
  int32_t *first_round; /* of each block, and then n_rounds */
  int32_t *units;
  double *round_weights;        /* a tile for each round */
  int32_t *situations, *owners; /* likewise: each lane's situation, and its unit */
  store stores[SNM_N_LEVELS];
  snm_person_program *programs; /* each class's roots, and then each one's outputs */
} persons;

typedef struct {
  const persons *all;
  double **registers; /* of each program */
} worker;

typedef struct {
  int32_t size, unit;
} sized_unit;

static int compare_sizes(const void *left, const void *right) {
  const sized_unit *a = left, *b = right;
  return a->size == b->size ? a->unit - b->unit : b->size - a->size;
}

static int32_t count_tiles(int32_t count) {
  return (count + SNM_LANES - 1) / SNM_LANES;
}

static double weight_of(const snm_problem *problem, int32_t unit) {
  return problem->weight_scale * (problem->data.weights ? problem->data.weights[unit] : 1);
}

static void allocate_rounds(persons *self) {
  const size_t length = (size_t)self->n_rounds * SNM_LANES;
  self->round_weights = SNM_NEW(double, length);
  self->situations = SNM_NEW(int32_t, length);
  self->owners = SNM_NEW(int32_t, length);
}

static snm_lanes situations_of(const persons *self, ptrdiff_t round) {
  snm_lanes lanes = {.count = SNM_LANES};
  memcpy(lanes.items, self->situations + round * SNM_LANES, sizeof lanes.items);
  snm_close_lanes(&lanes);
  return lanes;
}

/* A lane that has no situation in a round repeats one, with weight 0. */
static void arrange_persons(persons *self, double *block_weights) {
  const snm_data *data = &self->problem->data;
  sized_unit *sorted = SNM_NEW(sized_unit, data->n_units);
  for (int32_t unit = 0; unit < data->n_units; unit++)
    sorted[unit] = (sized_unit){snm_group_size(data->situations, unit), unit};
  qsort(sorted, (size_t)data->n_units, sizeof *sorted, compare_sizes);
  for (ptrdiff_t block = 0; block < self->n_blocks; block++)
    self->first_round[block + 1] = self->n_rounds += sorted[block * SNM_LANES].size;
  allocate_rounds(self);
  for (int32_t i = 0; i < self->n_blocks * SNM_LANES; i++) {
    const bool is_spare = i >= data->n_units;
    const sized_unit own = sorted[is_spare ? data->n_units - 1 : i];
    const int32_t *first = self->first_round + i / SNM_LANES;
    self->units[i] = is_spare ? SNM_NONE : own.unit;
    block_weights[i] = is_spare ? self->n_latent > 0 : weight_of(self->problem, own.unit);
    for (int32_t rank = 0; rank < first[1] - first[0]; rank++) {
      const ptrdiff_t at = (ptrdiff_t)(first[0] + rank) * SNM_LANES + i % SNM_LANES;
      self->owners[at] = own.unit;
      self->situations[at] =
          snm_group_member(data->situations, own.unit, rank < own.size ? rank : 0);
      self->round_weights[at] = !is_spare && rank < own.size;
    }
  }
}

/* Where the likelihood is a plain sum over situations, one block takes them all. */
static void arrange_situations(persons *self, double *block_weights) {
  const snm_data *data = &self->problem->data;
  self->first_round[1] = self->n_rounds = count_tiles(data->n_situations);
  allocate_rounds(self);
  for (int32_t unit = 0, at = 0; unit < data->n_units; unit++) {
    for (int32_t rank = 0; rank < snm_group_size(data->situations, unit); rank++, at++) {
      self->owners[at] = unit;
      self->situations[at] = snm_group_member(data->situations, unit, rank);
      self->round_weights[at] = weight_of(self->problem, unit);
    }
  }
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    self->units[lane] = SNM_NONE;
    block_weights[lane] = 1;
  }
}

static void survey_tile(const double *tile, bool *is_small, bool *is_used) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    *is_small &= fabs(tile[lane]) <= INT8_MAX && tile[lane] == (int8_t)tile[lane];
    *is_used |= tile[lane] != 0;
  }
}

static void keep_round(const store *kept, int32_t count, ptrdiff_t round, const double *tiles) {
  for (ptrdiff_t k = 0; k < count; k++) {
    const double *tile = tiles + k * SNM_LANES;
    if (!kept->is_small[k]) {
      memcpy(kept->doubles + (round * kept->n_doubles + kept->place[k]) * SNM_LANES, tile,
             SNM_LANES * sizeof(double));
      continue;
    }
    int8_t *bytes = kept->bytes + (round * kept->n_bytes + kept->place[k]) * SNM_LANES;
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      bytes[lane] = (int8_t)tile[lane];
  }
}

/* The first sweep finds which nodes are small, and the second stores them. */
static store store_nodes(const persons *self, snm_data_nodes list, int32_t level) {
  const snm_problem *problem = self->problem;
  const snm_program *program =
      snm_compile_outputs(&problem->graph, list.nodes, list.count, SNM_SITUATIONS);
  double *registers = snm_new_registers(problem->kernels, program);
  int32_t *scratch = SNM_NEW(int32_t, (size_t)problem->data.n_slots * 2 * SNM_LANES);
  const ptrdiff_t n_rounds = level == SNM_EACH_SITUATION ? self->n_rounds : self->n_blocks;
  store kept = {.place = SNM_NEW(int32_t, list.count),
                .is_small = SNM_NEW(bool, list.count),
                .is_used = SNM_NEW(bool, list.count)};
  for (int32_t k = 0; k < list.count; k++)
    kept.is_small[k] = true;
  for (int32_t sweep = 0; sweep < 2 && list.count > 0; sweep++) {
    for (ptrdiff_t round = 0; round < n_rounds; round++) {
      const ptrdiff_t from = level == SNM_EACH_SITUATION ? round : self->first_round[round];
      const snm_lanes lanes = situations_of(self, from);
      snm_run_on_situations(&problem->data, problem->kernels, &program->columns, &lanes,
                            snm_steps_for(program->sections + SNM_PER_SITUATION, SNM_ORDER_VALUE),
                            registers, NULL, scratch);
      const double *tiles = registers + program->value;
      for (ptrdiff_t k = 0; sweep == 0 && k < list.count; k++)
        survey_tile(tiles + k * SNM_LANES, kept.is_small + k, kept.is_used + k);
      if (sweep == 1)
        keep_round(&kept, list.count, round, tiles);
    }
    if (sweep == 0) {
      for (int32_t k = 0; k < list.count; k++)
        kept.place[k] = kept.is_small[k] ? kept.n_bytes++ : kept.n_doubles++;
      kept.bytes = SNM_NEW(int8_t, n_rounds * kept.n_bytes * SNM_LANES);
      kept.doubles = SNM_NEW(double, n_rounds *kept.n_doubles *SNM_LANES);
    }
    snm_poll_interrupt();
  }
  return kept;
}

/* Only the nodes that are still read as tiles stay among the program's inputs. */
static void read_bytes_in_place(const store *kept, snm_person_program *own) {
  snm_program *program = own->program;
  snm_inputs *inputs = own->data + SNM_EACH_SITUATION;
  const int32_t n_tiles = program->n_registers / SNM_LANES;
  const int32_t added =
      count_tiles(kept->n_bytes * SNM_LANES / (int32_t)sizeof(double)) * SNM_LANES;
  if ((double)sizeof(double) * (program->n_registers + (double)added) > INT32_MAX)
    return;
  int32_t *places = SNM_NEW(int32_t, n_tiles), n_left = 0;
  for (int32_t tile = 0; tile < n_tiles; tile++)
    places[tile] = SNM_NONE;
  for (const snm_input *input = inputs->items; input < inputs->items + inputs->count; input++)
    if (kept->is_small[input->index])
      places[input->at / SNM_LANES] = kept->is_used[input->index]
                                          ? (int32_t)sizeof(double) * program->n_registers +
                                                kept->place[input->index] * SNM_LANES
                                          : SNM_ALL_ZERO;
  snm_use_byte_terms(program->sections + SNM_PER_SITUATION, places, n_tiles);
  for (int32_t k = 0; k < inputs->count; k++)
    if (places[inputs->items[k].at / SNM_LANES] == SNM_NONE)
      inputs->items[n_left++] = inputs->items[k];
  if (n_left < inputs->count) {
    own->bytes = program->n_registers;
    program->n_registers += added;
  }
  inputs->count = n_left;
}

static int32_t count_programs(const snm_problem *problem) {
  return problem->n_classes * (problem->n_outputs ? 2 : 1);
}

static void *new_worker(const snm_blocks *blocks) {
  const persons *all = blocks->state;
  worker *self = SNM_NEW(worker, 1);
  *self = (worker){all, SNM_NEW(double *, count_programs(all->problem))};
  for (int32_t p = 0; p < count_programs(all->problem); p++)
    self->registers[p] = snm_new_registers(all->problem->kernels, all->programs[p].program);
  return self;
}

static void run(const worker *self, int32_t program, snm_section_name name) {
  const snm_section *section = self->all->programs[program].program->sections + name;
  self->all->problem->kernels->run(snm_steps_for(section, SNM_ORDER_FIRST),
                                   self->registers[program], NULL);
}

static void set_parameters(void *context, const double *x) {
  const worker *self = context;
  for (int32_t p = 0; p < count_programs(self->all->problem); p++) {
    const snm_inputs inputs = self->all->programs[p].program->parameters;
    for (int32_t k = 0; k < inputs.count; k++)
      self->registers[p][inputs.items[k].at] = x[inputs.items[k].index];
    if (!self->all->n_latent)
      run(self, p, SNM_SETUP);
  }
}

static void load_data(const worker *self, int32_t program, int32_t level, ptrdiff_t round) {
  const snm_kernels *kernels = self->all->problem->kernels;
  const store *kept = self->all->stores + level;
  const snm_inputs inputs = self->all->programs[program].data[level];
  for (int32_t k = 0; k < inputs.count; k++) {
    const int32_t node = inputs.items[k].index;
    double *tile = self->registers[program] + inputs.items[k].at;
    if (kept->is_small[node])
      kernels->load_bytes(kept->bytes + (round * kept->n_bytes + kept->place[node]) * SNM_LANES,
                          tile);
    else
      kernels->load((snm_vector){kept->doubles, NULL},
                    (round * kept->n_doubles + kept->place[node]) * SNM_LANES, tile);
  }
}

/* Returns the program's registers. */
static const double *run_block(const worker *self, int32_t index, int32_t block,
                               const double *latent) {
  const persons *all = self->all;
  const snm_kernels *kernels = all->problem->kernels;
  const snm_person_program *own = all->programs + index;
  const snm_program *program = own->program;
  double *registers = self->registers[index];
  if (all->n_latent) {
    memcpy(registers + own->latent, latent, (size_t)all->n_latent * SNM_LANES * sizeof(double));
    run(self, index, SNM_SETUP);
  }
  for (int32_t i = 0; i < program->sums.count; i++)
    kernels->clear(registers + program->sums.items[i].at);
  const store *each = all->stores + SNM_EACH_SITUATION;
  const ptrdiff_t first = all->first_round[block];
  const bool has_situations = program->sections[SNM_PER_SITUATION].ends[SNM_ORDER_VALUE] > 0;
  for (ptrdiff_t round = first; has_situations && round < all->first_round[block + 1]; round++) {
    kernels->load((snm_vector){all->round_weights, NULL}, round * SNM_LANES,
                  registers + own->weight);
    load_data(self, index, SNM_EACH_SITUATION, round);
    if (own->bytes != SNM_NONE)
      memcpy(registers + own->bytes, each->bytes + round * each->n_bytes * SNM_LANES,
             (size_t)each->n_bytes * SNM_LANES);
    if (program->inner_shifts) {
      const snm_lanes lanes = situations_of(all, round);
      snm_shift_situations(all->problem, (snm_machine){.program = program, .registers = registers},
                           &lanes, all->owners + round * SNM_LANES);
    }
    run(self, index, SNM_PER_SITUATION);
  }
  kernels->load((snm_vector){all->round_weights, NULL}, first * SNM_LANES, registers + own->weight);
  load_data(self, index, SNM_FIRST_SITUATION, block);
  run(self, index, SNM_PER_UNIT);
  run(self, index, SNM_CHAIN);
  return registers;
}

static snm_block_tiles evaluate(void *context, int32_t block, int32_t class, const double *latent) {
  const worker *self = context;
  const snm_program *program = self->all->programs[class].program;
  const double *registers = run_block(self, class, block, latent);
  return (snm_block_tiles){registers + program->value, registers + program->scores};
}

static const double *report(void *context, int32_t block, int32_t class, const double *latent) {
  const worker *self = context;
  const int32_t index = self->all->problem->n_classes + class;
  return run_block(self, index, block, latent) + self->all->programs[index].program->value;
}

const snm_blocks *snm_person_blocks(const snm_problem *problem, int32_t n_latent) {
  const snm_graph *graph = &problem->graph;
  const bool is_plain = !n_latent && !problem->n_outputs && problem->n_classes == 1 &&
                        problem->classes[0].unit_root == SNM_NONE;
  const int32_t n_blocks = is_plain ? 1 : count_tiles(problem->data.n_units);
  persons *self = SNM_NEW(persons, 1);
  *self = (persons){.problem = problem,
                    .n_latent = n_latent,
                    .n_blocks = n_blocks,
                    .first_round = SNM_NEW(int32_t, n_blocks + 1),
                    .units = SNM_NEW(int32_t, n_blocks * SNM_LANES),
                    .programs = SNM_NEW(snm_person_program, count_programs(problem))};
  double *weights = SNM_NEW(double, n_blocks *SNM_LANES);
  if (is_plain)
    arrange_situations(self, weights);
  else
    arrange_persons(self, weights);
  snm_data_nodes lists[SNM_N_LEVELS];
  for (int32_t level = 0; level < SNM_N_LEVELS; level++)
    lists[level] =
        (snm_data_nodes){SNM_NEW(int32_t, graph->n_nodes), 0, SNM_NEW(int32_t, graph->n_nodes)};
  for (int32_t c = 0; c < problem->n_classes; c++) {
    self->programs[c] = snm_compile_person_roots(graph, n_latent, problem->classes[c], lists);
    if (problem->n_outputs)
      self->programs[problem->n_classes + c] = snm_compile_person_outputs(
          graph, n_latent, problem->classes[c].outputs, problem->n_outputs, lists);
  }
  for (int32_t level = 0; level < SNM_N_LEVELS; level++)
    self->stores[level] = store_nodes(self, lists[level], level);
  for (int32_t c = 0; c < problem->n_classes; c++)
    read_bytes_in_place(self->stores + SNM_EACH_SITUATION, self->programs + c);
  snm_blocks *blocks = SNM_NEW(snm_blocks, 1);
  *blocks = (snm_blocks){.n_parameters = graph->n_parameters - n_latent,
                         .n_latent = n_latent,
                         .n_branches = problem->n_classes,
                         .n_blocks = n_blocks,
                         .n_units = problem->data.n_units,
                         .n_reports = problem->n_outputs,
                         .units = self->units,
                         .weights = weights,
                         .new_worker = new_worker,
                         .set_parameters = set_parameters,
                         .evaluate = evaluate,
                         .report = report,
                         .state = self};
  return blocks;
}
