/* Learns the sites of sample/latent.h. Each has the mean slope and the mean curvature of its
 * log-likelihood over the points that chains have visited. */
#ifndef SNM_SITES_H
#define SNM_SITES_H

#include "sample/latent.h"

typedef struct snm_site_sums snm_site_sums;

snm_site_sums *snm_site_sums_new(const snm_hierarchy *hierarchy, int32_t threads);

/* Adds a chain's point. Curvatures are differences of slopes, over steps of the given `sign`. */
void snm_observe_sites(snm_site_sums *self, const double *parameters, const double *u, double sign);

/* Writes a site for each one that was seen at a finite point. */
void snm_fit_sites(const snm_site_sums *self, double *sites);

/* Changes u so that, under the `next` sites, each unit's likeliest branch keeps its latent values.
 */
void snm_carry_over(snm_latent *latent, const snm_hierarchy *next, const double *parameters,
                    double *u);

#endif
