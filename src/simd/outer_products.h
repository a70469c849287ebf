/* The instruction that adds weighted outer products of gradients to a matrix. */

/* Long gradients are often mostly zero on one tile: dummies, or absent alternatives. */
INLINE int32_t keep_nonzero(const snm_element *elements, int32_t count, const double *registers,
                            snm_element *kept) {
  int32_t n_kept = 0;
  for (int32_t k = 0; k < count; k++) {
    const vector *x = (const vector *)(registers + elements[k].tile);
    vector size = {0};
    EACH(i) size += magnitude(x[i]);
    kept[n_kept] = elements[k];
    n_kept += lane_sum(size) != 0;
  }
  return n_kept;
}

/* One outer product under way. */
typedef struct {
  vector weight[VECTORS];
  const double *registers;
  const snm_matrix_sum *sum;
  double constant;
} outer_work;

INLINE const vector *element_tile(const outer_work *work, const snm_element *element) {
  return (const vector *)(work->registers + element->tile);
}

INLINE double *element_column(const snm_matrix_sum *sum, const snm_element *element,
                              bool is_small) {
  return sum->half + (size_t)element->index * (size_t)sum->size * (is_small ? WIDTH : 1);
}

INLINE void add_to_cell(double *column, int32_t index, double constant, vector x, bool is_small) {
  if (is_small)
    ((vector *)column)[index] += constant * x;
  else
    column[index] += constant * lane_sum(x);
}

/* One left element against the right ones from `right` to before `end`, and half against itself. */
INLINE void add_row(const outer_work *work, const snm_element *left, const snm_element *right,
                    const snm_element *end, bool with_diagonal, bool is_small) {
  const vector *x = element_tile(work, left);
  const double constant = work->constant * left->constant;
  double *column = element_column(work->sum, left, is_small);
  vector weighted[VECTORS];
  EACH(i) weighted[i] = work->weight[i] * x[i];
  for (; right < end; right++)
    add_to_cell(column, right->index, constant * right->constant,
                tile_product(weighted, element_tile(work, right)), is_small);
  if (with_diagonal)
    add_to_cell(column, left->index, 0.5 * constant * left->constant, tile_product(weighted, x),
                is_small);
}

/* The first `n_level` elements are the same in every lane, so their products with any element need
 * only its weighted sum. */
INLINE void add_level_part(const outer_work *work, const snm_element *elements, int32_t n_level,
                           int32_t count, bool is_small) {
  vector total = {0};
  EACH(i) total += work->weight[i];
  for (int32_t k = 0; k < count; k++) {
    const snm_element *left = elements + k;
    const vector *x = element_tile(work, left);
    vector sum = total * x[0];
    if (k >= n_level)
      sum = tile_product(work->weight, x);
    sum *= work->constant * left->constant;
    double *column = element_column(work->sum, left, is_small);
    for (const snm_element *right = elements; right < left && right < elements + n_level; right++)
      add_to_cell(column, right->index, right->constant * work->registers[right->tile], sum,
                  is_small);
    if (k < n_level)
      add_to_cell(column, left->index, 0.5 * left->constant * x[0][0], sum, is_small);
  }
}

enum { BLOCK = 4 };

/* BLOCK left elements against an even number of right ones. Long gradients outgrow the first-level
 * cache, and this reads each right tile once for all of the block. */
static __attribute__((noinline)) TARGET void add_block(const outer_work *work,
                                                       const snm_element *left,
                                                       const snm_element *right, int32_t n_right) {
  vector weighted[VECTORS][BLOCK];
  double *columns[BLOCK];
  for (int32_t k = 0; k < BLOCK; k++) {
    columns[k] = element_column(work->sum, left + k, false);
    EACH(i)
    weighted[i][k] =
        work->constant * left[k].constant * work->weight[i] * element_tile(work, left + k)[i];
  }
  for (const snm_element *end = right + n_right; right < end; right += 2) {
    const vector *a = element_tile(work, right), *b = element_tile(work, right + 1);
    vector with_a[BLOCK] = {{0}}, with_b[BLOCK] = {{0}};
    EACH(i) {
      UNROLLED for (int32_t k = 0; k < BLOCK; k++) {
        with_a[k] += weighted[i][k] * a[i];
        with_b[k] += weighted[i][k] * b[i];
      }
    }
    const pair constants = {right[0].constant, right[1].constant};
    const int32_t index_a = right[0].index, index_b = right[1].index;
    UNROLLED for (int32_t k = 0; k < BLOCK; k++) {
      const pair sums = constants * lane_sums(with_a[k], with_b[k]);
      columns[k][index_a] += sums[0];
      columns[k][index_b] += sums[1];
    }
  }
}

static TARGET void outer_product(const snm_instruction *step, const double *registers,
                                 const snm_matrix_sum *sum) {
  enum { LONG_GRADIENT = 40, FIRST_BLOCK = 16 };
  outer_work work;
  work.registers = registers;
  work.sum = sum;
  work.constant = step->constant;
  EACH(i) work.weight[i] = ((const vector *)sum->unit_weight)[i];
  if (step->outer.weight != SNM_NONE) {
    EACH(i) work.weight[i] *= ((const vector *)(registers + step->outer.weight))[i];
  }
  const int32_t n_level = step->outer.n_level;
  if (n_level && sum->size <= SNM_SMALL_MATRIX)
    add_level_part(&work, step->outer.left, n_level, step->count, true);
  else if (n_level)
    add_level_part(&work, step->outer.left, n_level, step->count, false);
  const snm_element *left = step->outer.left + n_level, *right = step->outer.right;
  int32_t n_left = step->count - n_level;
  if (n_left > LONG_GRADIENT) {
    n_left = keep_nonzero(left, n_left, registers, sum->scratch);
    left = sum->scratch;
  }
  const bool symmetric = !right;
  const snm_element *const right_end = symmetric ? NULL : right + step->outer.n_right;
  if (sum->size <= SNM_SMALL_MATRIX) {
    for (int32_t k = 0; k < n_left; k++)
      add_row(&work, left + k, symmetric ? left : right, symmetric ? left + k : right_end,
              symmetric, true);
    return;
  }
  for (int32_t k = 0, blocked = 0; k < n_left; k++) {
    if (symmetric && k % BLOCK == 0) {
      blocked = k >= FIRST_BLOCK && k + BLOCK <= n_left ? k : 0;
      if (blocked)
        add_block(&work, left + k, left, k);
    }
    add_row(&work, left + k, symmetric ? left + blocked : right, symmetric ? left + k : right_end,
            symmetric, false);
  }
}

static TARGET void add_outer(double constant, const snm_element *dense, const double *tiles,
                             const snm_matrix_sum *sum) {
  const snm_instruction step = {
      .count = sum->size, .constant = constant, .outer = {.left = dense, .weight = SNM_NONE}};
  outer_product(&step, tiles, sum);
}
