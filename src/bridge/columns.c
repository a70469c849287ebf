/* Looks at columns for R, where its own functions would take longer than the fit. */
#include "bridge/entry_points.h"
#include "bridge/problem.h"
#include "hash.h"
#include "parallel.h"

#include <math.h>

typedef struct {
  const snm_kernels *kernels;
  snm_table *tables;
  double *results;
} scan;

static void scan_one(void *context, int32_t index, int32_t thread) {
  (void)thread;
  const scan *self = context;
  snm_range range = {INFINITY, -INFINITY, true, true};
  snm_scan(self->kernels, self->tables[index].values, 0, self->tables[index].length, &range);
  double *result = self->results + (ptrdiff_t)4 * index;
  result[0] = range.least;
  result[1] = range.most;
  result[2] = range.finite;
  result[3] = range.binary;
}

SEXP snm_call_scan(SEXP vectors, SEXP machine) {
  snm_require(TYPEOF(vectors) == VECSXP, "vectors");
  const int32_t count = Rf_length(vectors),
                threads = snm_integer_field(machine, "threads", 1, SNM_MAX_THREADS);
  scan self = {snm_unpack_kernels(machine), SNM_NEW(snm_table, count), NULL};
  double n_values = 0;
  for (int32_t i = 0; i < count; i++) {
    self.tables[i] = snm_unpack_table(VECTOR_ELT(vectors, i));
    n_values += (double)self.tables[i].length;
  }
  SEXP results = PROTECT(Rf_allocMatrix(REALSXP, 4, count));
  self.results = REAL(results);
  snm_parallel_for(count, n_values > 2e6 ? threads : 1, scan_one, &self);
  UNPROTECT(1);
  return results;
}

SEXP snm_call_hash_strings(SEXP strings) {
  snm_require(TYPEOF(strings) == STRSXP, "strings");
  SEXP keys = PROTECT(Rf_allocVector(REALSXP, XLENGTH(strings)));
  for (R_xlen_t i = 0; i < XLENGTH(strings); i++) {
    uint64_t key = 0;
    for (const char *letter = CHAR(STRING_ELT(strings, i)); *letter; letter++)
      key = snm_hash(key, (unsigned char)*letter);
    REAL(keys)[i] = (double)(key >> 11);
  }
  UNPROTECT(1);
  return keys;
}
