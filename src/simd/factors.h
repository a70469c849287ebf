/* A Cholesky factor R in each lane, which keeps the reciprocals of its diagonal. A *slice* is the
 * triangle of one vector of lanes, row by row; see snm_factor_element(). It fits the nearest cache,
 * and is worked on in square blocks that fit the registers. The first n % SIDE columns are left
 * over, and go one at a time. */

enum { SIDE = 3 };
// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares the name
#define BELOW(i, count) UNROLLED for (int32_t i = 0; i < SIDE; i++) if (i < (count))

/* The block of R whose first element is [top, left], from the columns before it. */
INLINE void factor_block(vector *slice, ptrdiff_t top, ptrdiff_t left, int32_t size,
                         bool is_diagonal) {
  vector sum[SIDE][SIDE], *rows[SIDE], *columns[SIDE];
#define CELLS(i, j) BELOW(i, size) BELOW(j, is_diagonal ? (i) + 1 : size)
  BELOW(i, size) {
    rows[i] = slice + snm_row_start(top + i);
    columns[i] = slice + snm_row_start(left + i);
  }
  CELLS(i, j) sum[i][j] = rows[i][left + j];
  for (ptrdiff_t k = 0; k < left; k++) {
    CELLS(i, j) sum[i][j] -= rows[i][k] * columns[j][k];
  }
  CELLS(i, j) {
    BELOW(k, j) sum[i][j] -= sum[i][k] * columns[j][left + k];
    sum[i][j] =
        is_diagonal && i == j ? 1 / square_root(sum[i][j]) : sum[i][j] * columns[j][left + j];
    rows[i][left + j] = sum[i][j];
  }
#undef CELLS
}

INLINE void factor_columns(int32_t n, vector *slice, ptrdiff_t left, int32_t size) {
  factor_block(slice, left, left, size, true);
  for (ptrdiff_t top = left + size; top < n; top += size)
    factor_block(slice, top, left, size, false);
}

static TARGET void factor_lanes(int32_t n, double weight, const double *matrix, const double *shift,
                                double *factor, double *log_determinant) {
  const ptrdiff_t length = snm_row_start(n);
  vector *slices = (vector *)factor, *total = nth_result(log_determinant, 0);
  for (ptrdiff_t k = 0; k < length; k++) {
    const vector added = splat(shift[k]);
    EACH(v) slices[v * length + k] = weight * nth_tile(matrix, k)[v] + added;
  }
  for (int32_t v = 0; v < VECTORS; v++) {
    vector *slice = slices + v * length;
    for (ptrdiff_t left = 0; left < n % SIDE; left++)
      factor_columns(n, slice, left, 1);
    for (ptrdiff_t left = n % SIDE; left < n; left += SIDE)
      factor_columns(n, slice, left, SIDE);
  }
  /* One logarithm serves four elements, whose product overflows only beyond 1e77 each. */
  EACH(v) total[v] = splat(0);
  for (ptrdiff_t first = 0; first < n; first += 4) {
    vector product[VECTORS];
    EACH(v) product[v] = splat(1);
    for (ptrdiff_t j = first; j < first + 4 && j < n; j++) {
      EACH(v) product[v] *= slices[v * length + snm_row_start(j) + j];
    }
    EACH(v) total[v] -= vector_log(product[v]);
  }
}

static TARGET void solve_lanes(int32_t n, const double *factor, bool transposed, const double *b,
                               double *x) {
  const ptrdiff_t length = snm_row_start(n);
  const vector *slices = (const vector *)factor;
  for (ptrdiff_t step = 0; step < n; step++) {
    const ptrdiff_t i = transposed ? n - 1 - step : step, row = snm_row_start(i);
    vector sum[VECTORS];
    EACH(v) sum[v] = nth_tile(b, i)[v];
    for (ptrdiff_t k = n - 1; transposed && k > i; k--) {
      EACH(v) sum[v] -= slices[v * length + snm_row_start(k) + i] * nth_tile(x, k)[v];
    }
    for (ptrdiff_t k = 0; !transposed && k < i; k++) {
      EACH(v) sum[v] -= slices[v * length + row + k] * nth_tile(x, k)[v];
    }
    EACH(v) nth_result(x, i)[v] = sum[v] * slices[v * length + row + i];
  }
}

/* One vector of lanes on its way to the slopes G. */
typedef struct {
  ptrdiff_t n;
  const vector *slice, *left, *right; /* the last two step by tiles */
  vector *slopes;                     /* square */
} reversal;

/* The Cholesky recurrence in reverse: G_ik R_kk = S_ik - sum over j > k of G_ij R_jk, for the
 * slopes S in R. This gives the block whose first element is [top, first], and its mirror image. */
INLINE void reverse_block(reversal self, ptrdiff_t top, ptrdiff_t first, int32_t size,
                          bool is_diagonal) {
  const ptrdiff_t n = self.n;
  vector sum[SIDE][SIDE], *rows = self.slopes + top * n;
#define CELLS(i, k) BELOW(i, size) BELOW(k, is_diagonal ? (i) + 1 : size)
#define R(j, k) self.slice[snm_row_start(first + (j)) + first + (k)]
  CELLS(i, k) {
    sum[i][k] = -self.left[(top + i) * VECTORS] * self.right[(first + k) * VECTORS] -
                self.left[(n + top + i) * VECTORS] * self.right[(n + first + k) * VECTORS];
  }
  const vector *row = &R(size, 0);
  for (ptrdiff_t j = first + size; j < n; row += ++j) {
    CELLS(i, k) sum[i][k] -= rows[i * n + j] * row[k];
  }
  BELOW(back, size) BELOW(up, is_diagonal ? back + 1 : size) {
    const int32_t k = size - 1 - back, i = size - 1 - up;
    BELOW(later, back) {
      const int32_t j = k + 1 + later;
      sum[i][k] -= (is_diagonal && j > i ? sum[j][i] : sum[i][j]) * R(j, k);
    }
    if (is_diagonal && i == k)
      sum[i][k] -= R(k, k);
    sum[i][k] *= R(k, k);
    rows[i * n + first + k] = self.slopes[(first + k) * n + top + i] = sum[i][k];
  }
#undef R
#undef CELLS
}

INLINE void reverse_columns(reversal self, ptrdiff_t first, int32_t size) {
  for (ptrdiff_t top = first + size; top < self.n; top += size)
    reverse_block(self, top, first, size, false);
  reverse_block(self, first, first, size, true);
}

static TARGET void add_factor_slopes(int32_t n, const double *factor, const double *left,
                                     const double *right, const double *weight, double *work,
                                     double *sums) {
  for (int32_t v = 0; v < VECTORS; v++) {
    const reversal self = {n, (const vector *)factor + v * snm_row_start(n), nth_tile(left, 0) + v,
                           nth_tile(right, 0) + v, (vector *)work};
    for (ptrdiff_t first = n - SIDE; first >= 0; first -= SIDE)
      reverse_columns(self, first, SIDE);
    for (ptrdiff_t first = n % SIDE - 1; first >= 0; first--)
      reverse_columns(self, first, 1);
    const vector own = nth_tile(weight, 0)[v], *deviation = self.left + (ptrdiff_t)2 * n * VECTORS;
    vector *sum = (vector *)sums;
    for (ptrdiff_t i = 0; i < n; i++) {
      const vector scale = deviation[i * VECTORS];
      for (ptrdiff_t j = 0; j <= i; j++)
        *sum++ += own * (self.slopes[i * n + j] - scale * deviation[j * VECTORS]);
    }
  }
}
