/* Tells R what this machine can run. */
#include "bridge/entry_points.h"
#include "processors.h"
#include "simd/self_check.h"

SEXP snm_call_machine(void) {
  int32_t count = 0;
  while (snm_supported_kernels(count))
    count++;
  const char *names[] = {"simd", "agrees", "processors", ""};
  SEXP machine = PROTECT(Rf_mkNamed(VECSXP, names));
  SEXP sets = SET_VECTOR_ELT(machine, 0, Rf_allocVector(STRSXP, count));
  SEXP agrees = SET_VECTOR_ELT(machine, 1, Rf_allocVector(LGLSXP, count));
  for (int32_t rank = 0; rank < count; rank++) {
    const snm_kernels *kernels = snm_supported_kernels(rank);
    SET_STRING_ELT(sets, rank, Rf_mkChar(kernels->name));
    LOGICAL(agrees)[rank] = rank == 0 || snm_kernels_agree(kernels);
  }
  SET_VECTOR_ELT(machine, 2, Rf_ScalarInteger(snm_count_processors()));
  UNPROTECT(1);
  return machine;
}
