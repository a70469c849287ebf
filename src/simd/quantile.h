/* The normal quantile, by Wichura's (1988) rational approximations (algorithm AS 241) for the
 * centre and the near tails. */

INLINE vector central_margin(vector p) {
  return 0.180625 - (p - 0.5) * (p - 0.5);
}

INLINE vector central_quantile(vector p) {
  static const double top[] = {3.387132872796366608,  133.14166789178437745, 1971.5909503065514427,
                               13731.693765509461125, 45921.953931549871457, 67265.770927008700853,
                               33430.575583588128105, 2509.0809287301226727};
  static const double bottom[] = {
      1.0000000000000000000, 42.313330701600911252, 687.1870074920579083,  5394.1960214247511077,
      21213.794301586595867, 39307.89580009271061,  28729.085735721942674, 5226.495278852545925};
  const vector r = central_margin(p);
  return (p - 0.5) * polynomial(r, top, 8) / polynomial(r, bottom, 8);
}

/* The size of the quantile whose tail holds exp(-root^2), for a root up to 5. */
INLINE vector tail_distance(vector root) {
  static const double top[] = {1.42343711074968357734,   4.6303378461565452959,
                               5.7694972214606914055,    3.64784832476320460504,
                               1.27045825245236838258,   0.24178072517745061177,
                               0.0227238449892691845833, 7.7454501427834140764e-4};
  static const double bottom[] = {1.0000000000000000000,   2.05319162663775882187,
                                  1.6763848301838038494,   0.68976733498510000455,
                                  0.14810397642748007459,  0.0151986665636164571966,
                                  5.475938084995344946e-4, 1.05075007164441684324e-9};
  return polynomial(root - 1.6, top, 8) / polynomial(root - 1.6, bottom, 8);
}

INLINE vector tail_quantile(vector p) {
  return with_sign_of(p - 0.5,
                      tail_distance(square_root(-positive_log(SELECT(p < 0.5, p, 1 - p)))));
}

/* Bit k says whether value k of the tile is in a tail. */
INLINE uint32_t tail_lanes(const vector *p) {
  bits lanes = {0}, found = {0};
  UNROLLED for (int32_t j = 0; j < WIDTH; j++) lanes[j] = 1U << j;
  EACH(i) found |= (bits)(central_margin(p[i]) < 0.0) & (lanes << (i * WIDTH));
  uint64_t all = 0;
  UNROLLED for (int32_t j = 0; j < WIDTH; j++) all |= found[j];
  return (uint32_t)all;
}

/* The tails hold 15% of the values and cost three times as much, so they are collected into whole
 * vectors of their own. */
static TARGET void normal_quantiles(double *tiles, int32_t count) {
  enum { BATCH = 8 };
  _Alignas(64) double tails[(BATCH + 1) * SNM_LANES];
  double *places[BATCH * SNM_LANES];
  for (int32_t first = 0; first < count; first += BATCH) {
    int32_t n_tails = 0;
    for (ptrdiff_t t = first; t < first + BATCH && t < count; t++) {
      double *tile = tiles + t * SNM_LANES;
      for (uint32_t lanes = tail_lanes(tile_at(tile, 0)); lanes; lanes &= lanes - 1) {
        places[n_tails] = tile + __builtin_ctz(lanes);
        tails[n_tails] = *places[n_tails];
        n_tails++;
      }
      EACH(i) tile_at(tile, 0)[i] = central_quantile(tile_at(tile, 0)[i]);
    }
    for (int32_t k = 0; k < WIDTH; k++)
      tails[n_tails + k] = 0.5;
    for (int32_t k = 0; k < n_tails; k += WIDTH)
      *tile_at(tails, k) = tail_quantile(*tile_at(tails, k));
    for (int32_t k = 0; k < n_tails; k++)
      *places[k] = tails[k];
  }
}
