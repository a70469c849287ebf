/* Rows into situations, and situations into persons. Long data often have tens of millions of rows,
 * and these loops allocate nothing of that length. */
#include "bridge/entry_points.h"
#include "bridge/problem.h"

#include <string.h>

static int32_t find_runs(SEXP ids, int32_t *start) {
  const int32_t n = Rf_length(ids);
  int32_t count = 0;
#define FIND_RUNS(values)                                                                          \
  for (int32_t i = 0; i < n; i++)                                                                  \
    if (i == 0 || (values)[i] != (values)[i - 1])                                                  \
      start ? start[count++] = i : count++;
  if (TYPEOF(ids) == STRSXP) {
    const SEXP *strings = STRING_PTR_RO(ids);
    FIND_RUNS(strings)
  } else {
    const snm_vector vector = snm_unpack_table(ids).values;
    if (vector.doubles) {
      FIND_RUNS(vector.doubles)
    } else if (vector.integers) {
      FIND_RUNS(vector.integers)
    }
  }
  return count;
}

SEXP snm_call_runs(SEXP ids) {
  const int32_t count = find_runs(ids, NULL);
  SEXP start = PROTECT(Rf_allocVector(INTSXP, (R_xlen_t)count + 1));
  find_runs(ids, INTEGER(start));
  INTEGER(start)[count] = Rf_length(ids);
  UNPROTECT(1);
  return start;
}

SEXP snm_call_repeats(SEXP groups, SEXP codes, SEXP n_codes) {
  const int32_t n_rows = Rf_length(codes), n_groups = Rf_length(snm_field(groups, "start")) - 1;
  const int32_t n = *snm_integers(n_codes, 1, 1, INT32_MAX - 1, "n_codes");
  const int32_t *code = snm_integers(codes, n_rows, 1, n, "codes");
  snm_require(n_groups > 0, "start");
  const snm_groups rows = snm_unpack_groups(groups, n_groups, n_rows, n_rows);
  int32_t *last_seen = SNM_NEW(int32_t, (size_t)n + 1), *found = SNM_NEW(int32_t, n_groups),
          count = 0;
  for (int32_t group = 0; group < n_groups; group++) {
    bool repeats = false;
    for (int32_t rank = snm_group_size(rows, group) - 1; rank >= 0; rank--) {
      int32_t *seen = last_seen + code[snm_group_member(rows, group, rank)];
      repeats |= *seen == group + 1;
      *seen = group + 1;
    }
    if (repeats)
      found[count++] = group + 1;
  }
  SEXP result = Rf_allocVector(INTSXP, count);
  if (count)
    memcpy(INTEGER(result), found, (size_t)count * sizeof(int32_t));
  return result;
}

SEXP snm_call_is_shared(SEXP groups, SEXP codes) {
  const int32_t n_rows = Rf_length(codes), n_groups = Rf_length(snm_field(groups, "start")) - 1;
  snm_require(n_groups > 0 && TYPEOF(codes) == INTSXP, "codes");
  const int32_t *code = INTEGER_RO(codes);
  const snm_groups rows = snm_unpack_groups(groups, n_groups, n_rows, n_rows);
  bool is_shared = true;
  for (int32_t group = 0; is_shared && group < n_groups; group++) {
    for (int32_t rank = snm_group_size(rows, group) - 1; rank > 0; rank--)
      is_shared &=
          code[snm_group_member(rows, group, rank)] == code[snm_group_member(rows, group, 0)];
  }
  return Rf_ScalarLogical(is_shared);
}

SEXP snm_call_group_totals(SEXP values, SEXP codes, SEXP n_codes) {
  const int32_t n = *snm_integers(n_codes, 1, 0, INT32_MAX, "n_codes");
  const int32_t *code = snm_integers(codes, SNM_ANY_LENGTH, 0, n, "codes");
  const R_xlen_t n_rows = XLENGTH(codes);
  const int32_t n_columns =
      Rf_isMatrix(values) && Rf_nrows(values) == n_rows ? Rf_ncols(values) : 1;
  const double *value = snm_doubles(values, n_rows * n_columns, "values");
  SEXP totals = Rf_allocMatrix(REALSXP, n, n_columns);
  double *total = REAL(totals);
  for (int32_t column = 0; n && column < n_columns; column++, value += n_rows, total += n) {
    memset(total, 0, (size_t)n * sizeof(double));
    for (R_xlen_t i = 0; i < n_rows; i++)
      if (code[i])
        total[code[i] - 1] += value[i];
  }
  return totals;
}
