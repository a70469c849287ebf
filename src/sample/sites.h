/* Learns the sites of sample/latent.h. Each has the mean slope and the mean curvature of its
 * log-likelihood over the points that chains have visited.
 *
 * A likelihood with steep walls, as that of lognormal coefficients has for a person whose choices
 * are all but certain, is nothing like a quadratic. One such unit would cut the step of all. So its
 * *stiff* site adds to the curvature the mean of g g', for the changes g in slope over long steps.
 * That holds the unit still across its walls while the parameters move. */
#ifndef SNM_SITES_H
#define SNM_SITES_H

#include "sample/latent.h"
#include "sample/random.h"

typedef struct snm_site_sums snm_site_sums;

/* `stiffness` multiplies g g'; 0 if no stiff sites are wanted. */
snm_site_sums *snm_site_sums_new(const snm_hierarchy *hierarchy, double stiffness, int32_t threads);

/* Adds a chain's point. Curvatures are differences of slopes, and `key` picks their directions. */
void snm_observe_sites(snm_site_sums *self, const double *parameters, const double *u,
                       uint64_t key);

/* Writes a site for each one that was seen at a finite point, and a stiff one if wanted. */
void snm_fit_sites(const snm_site_sums *self, double *sites, double *stiff_sites);

/* Moves a prepared `latent` to the `next` sites. It draws each unit's branch, and changes u so that
 * this branch keeps its latent values, which leaves the posterior as it is. */
void snm_carry_over(snm_latent *latent, const snm_hierarchy *next, snm_stream *stream, double *u);

#endif
