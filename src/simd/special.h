/* Scalar distribution functions that threads may call, unlike R's. */
#ifndef SNM_SPECIAL_H
#define SNM_SPECIAL_H

double snm_pnorm(double x);

#endif
