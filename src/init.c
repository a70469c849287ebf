#include "bridge/entry_points.h"
#include "parallel.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

/* The detour through void (*)(void) tells the compiler that the cast is meant. */
#define ENTRY(name, n_arguments)                                                                   \
  { #name, (DL_FUNC)(void (*)(void))snm_call_##name, n_arguments }

static const R_CallMethodDef ENTRY_POINTS[] = {ENTRY(evaluate, 5),
                                               ENTRY(minimize, 5),
                                               ENTRY(group_sums, 6),
                                               ENTRY(expectations, 2),
                                               ENTRY(scan, 2),
                                               ENTRY(hash_strings, 1),
                                               ENTRY(runs, 1),
                                               ENTRY(repeats, 3),
                                               ENTRY(is_shared, 2),
                                               ENTRY(group_totals, 3),
                                               ENTRY(machine, 0),
                                               ENTRY(split_sum, 1),
                                               ENTRY(split_products, 1),
                                               ENTRY(place_draws, 2),
                                               ENTRY(expectation_slopes, 5),
                                               ENTRY(find_sites, 2),
                                               ENTRY(integrate_persons, 2),
                                               ENTRY(marginal_hessian, 2),
                                               ENTRY(marginal_expectations, 2),
                                               ENTRY(cross_product, 3),
                                               ENTRY(sample, 3),
                                               {NULL, NULL, 0}};

static void unload(DllInfo *library) {
  (void)library;
  snm_stop_threads();
}

/* Without dynamic symbols, R finds its hook for unloading only among the registered routines. */
static const R_CMethodDef HOOKS[] = {
    {"R_unload_snmchoice", (DL_FUNC)(void (*)(void))unload, 1, NULL}, {NULL, NULL, 0, NULL}};

attribute_visible void R_init_snmchoice(DllInfo *library);

void R_init_snmchoice(DllInfo *library) {
  R_registerRoutines(library, HOOKS, ENTRY_POINTS, NULL, NULL);
  R_useDynamicSymbols(library, FALSE);
  R_forceSymbols(library, TRUE);
}
