#include "model/data.h"

#include <string.h>

void snm_close_lanes(snm_lanes *lanes) {
  for (int32_t lane = lanes->count; lane < SNM_LANES; lane++)
    lanes->items[lane] = lanes->items[lanes->count - 1];
  int32_t differs = 0;
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    differs |= (lanes->items[lane] - lane) ^ lanes->items[0];
  lanes->consecutive = !differs;
}

/* An absent slot reads the situation's first row, which the graph masks. A program that reads few
 * of many slots prepares just those. */
static void locate_rows(const snm_data *data, const snm_inputs *columns,
                        const snm_lanes *situations, int32_t *first_rows, int32_t *rows,
                        int32_t *present) {
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    first_rows[lane] = snm_group_member(data->rows, situations->items[lane], 0);
  const snm_groups groups = data->rows;
  const int32_t *const slots = data->slot;
  const bool reads_few = columns->count < data->n_slots;
  for (int32_t i = 0; i < (reads_few ? columns->count : data->n_slots); i++) {
    const ptrdiff_t slot = reads_few ? columns->items[i].slot : i;
    if (slot == SNM_NONE)
      continue;
    memcpy(rows + slot * SNM_LANES, first_rows, SNM_LANES * sizeof(int32_t));
    memset(present + slot * SNM_LANES, 0, SNM_LANES * sizeof(int32_t));
  }
  for (int32_t lane = 0; lane < SNM_LANES; lane++) {
    const int32_t first = groups.start[situations->items[lane]],
                  size = groups.start[situations->items[lane] + 1] - first;
    for (int32_t rank = 0; rank < size; rank++) {
      const int32_t row = groups.order ? groups.order[first + rank] : first + rank;
      const int32_t at = (slots ? slots[row] : rank) * SNM_LANES + lane;
      rows[at] = row;
      present[at] = 1;
    }
  }
}

/* gcc takes a function that only prefetches for one that does nothing, unless it is inlined. */
#define PREFETCHER static inline __attribute__((always_inline)) void

/* Every `step` bytes from `first` to before `end`, counted from a row that need not exist. */
PREFETCHER prefetch_bytes(snm_vector vector, size_t row, size_t first, size_t end, size_t step) {
  const uintptr_t start = vector.doubles ? (uintptr_t)vector.doubles + row * sizeof(double)
                                         : (uintptr_t)vector.integers + row * sizeof(int32_t);
#pragma GCC unroll 5
  for (size_t offset = first; offset < end; offset += step)
    __builtin_prefetch((const void *)(start + offset), 0, 2); // NOLINT(performance-no-int-to-ptr)
}

/* The processor does not follow strided reads. So each slot asks for its share of the rows that
 * the next tile will read, if that follows on as this one did. */
PREFETCHER prefetch_share(snm_vector vector, int32_t first_row, int32_t n_rows, int32_t slot,
                          int32_t n_slots) {
  const size_t bytes = (vector.doubles ? sizeof(double) : sizeof(int32_t)) * (size_t)n_rows;
  prefetch_bytes(vector, (size_t)first_row + (size_t)n_rows, 64 * (size_t)slot, bytes,
                 64 * (size_t)n_slots);
}

enum { AHEAD = 16 };

/* Nor does it follow as many columns as wide data have. So each read asks for the one that comes
 * AHEAD later: in this tile, or with few columns in the next. Its first cache line came with the
 * tile before. */
PREFETCHER prefetch_later(const snm_data *data, const snm_inputs *columns, int32_t position,
                          int32_t first_row) {
  const int32_t count = columns->count, later = position + (count < AHEAD ? count : AHEAD);
  const snm_vector vector =
      data->vectors[columns->items[later - (later < count ? 0 : count)].index];
  const size_t row = (size_t)first_row + (later < count ? 0 : SNM_LANES);
  if (vector.doubles)
    prefetch_bytes(vector, row, 64, SNM_LANES * sizeof(double) + 1, 64);
  else
    prefetch_bytes(vector, row, 64, SNM_LANES * sizeof(int32_t) + 1, 64);
}

/* Where a tile of situations finds its rows. */
typedef struct {
  const snm_data *data;
  const snm_kernels *kernels;
  const snm_lanes *situations;
  int32_t *first_rows, *rows, *present; /* in long data */
  int32_t n_streamed;                   /* rows of the tile, if they are consecutive */
} source;

static void load_long(const source *from, snm_input column, double *tile) {
  const ptrdiff_t at = (ptrdiff_t)column.slot * SNM_LANES;
  if (column.index == SNM_NONE) {
    from->kernels->load((snm_vector){NULL, from->present}, at, tile);
    return;
  }
  const snm_vector vector = from->data->vectors[column.index];
  if (from->n_streamed && column.slot != SNM_NONE)
    prefetch_share(vector, from->first_rows[0], from->n_streamed, column.slot, from->data->n_slots);
  from->kernels->gather(vector, column.slot == SNM_NONE ? from->first_rows : from->rows + at, tile);
}

static void load_column(const source *from, snm_input column, double *tile) {
  const snm_lanes *situations = from->situations;
  if (from->rows)
    load_long(from, column, tile);
  else if (situations->consecutive)
    from->kernels->load(from->data->vectors[column.index], situations->items[0], tile);
  else
    from->kernels->gather(from->data->vectors[column.index], situations->items, tile);
}

/* With many columns, reading takes turns with arithmetic, which then runs while later ones are on
 * their way from memory. A longer turn asks for more cache lines than can be under way at once. */
void snm_run_on_situations(const snm_data *data, const snm_kernels *kernels,
                           const snm_inputs *columns, const snm_lanes *situations, snm_steps steps,
                           double *registers, const snm_matrix_sum *sum, int32_t *scratch) {
  enum { TURN = 4 };
  int32_t first_rows[SNM_LANES], done = 0;
  source from = {.data = data, .kernels = kernels, .situations = situations};
  if (data->rows.start) {
    from.first_rows = first_rows;
    from.rows = scratch;
    from.present = scratch + (ptrdiff_t)data->n_slots * SNM_LANES;
    locate_rows(data, columns, situations, first_rows, from.rows, from.present);
    if (situations->consecutive && !data->rows.order)
      from.n_streamed = data->rows.start[situations->items[0] + SNM_LANES] - first_rows[0];
  }
  for (int32_t i = 0; i < columns->count; i++) {
    const snm_input column = columns->items[i];
    if (columns->count > AHEAD && i % TURN == TURN - 1 && column.first_reader > done) {
      kernels->run((snm_steps){steps.first + done, column.first_reader - done, steps.order},
                   registers, sum);
      done = column.first_reader;
    }
    if (!from.rows && situations->consecutive)
      prefetch_later(data, columns, i, situations->items[0]);
    load_column(&from, column, registers + column.at);
  }
  if (steps.count > done)
    kernels->run((snm_steps){steps.first + done, steps.count - done, steps.order}, registers, sum);
}

void snm_scan(const snm_kernels *kernels, snm_vector vector, int64_t first, int64_t count,
              snm_range *range) {
  enum { TILES = 32 };
  _Alignas(64) double tiles[TILES][SNM_LANES];
  const int64_t end = first + count;
  while (first < end) {
    int32_t filled = 0;
    for (; filled < TILES && first < end; filled++, first += SNM_LANES) {
      if (first + SNM_LANES <= end) {
        kernels->load(vector, first, tiles[filled]);
        continue;
      }
      int32_t rows[SNM_LANES];
      for (int32_t lane = 0; lane < SNM_LANES; lane++)
        rows[lane] = (int32_t)(first + lane < end ? first + lane : first);
      kernels->gather(vector, rows, tiles[filled]);
    }
    kernels->widen_range(tiles[0], filled, range);
  }
}

int32_t snm_longest_unit(const snm_data *data) {
  int32_t longest = 1;
  for (int32_t unit = 0; unit < data->n_units; unit++)
    if (snm_group_size(data->situations, unit) > longest)
      longest = snm_group_size(data->situations, unit);
  return longest;
}

double *snm_new_registers(const snm_kernels *kernels, const snm_program *program) {
  double *registers = SNM_NEW(double, program->n_registers);
  for (int32_t lane = 0; lane < SNM_LANES; lane++)
    registers[SNM_ONES + lane] = 1;
  kernels->run(snm_steps_for(program->sections + SNM_CONSTANTS, SNM_ORDER_SECOND), registers, NULL);
  return registers;
}
