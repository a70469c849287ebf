/* A likelihood given each person's latent values, with lanes across persons. */
#ifndef SNM_PERSONS_H
#define SNM_PERSONS_H

#include "blocks.h"
#include "model/likelihood.h"

/* The graph has no draws. Its last `n_latent` parameters have a value for each person. Branches are
 * the classes, and reports are their outputs on a person's first situation. */
const snm_blocks *snm_person_blocks(const snm_problem *problem, int32_t n_latent);

#endif
