/* Thin wrappers of R's BLAS and LAPACK. Matrices are square, dense and stored by column. */
#ifndef SNM_LINALG_H
#define SNM_LINALG_H

#include "host.h"

double snm_dot(int32_t n, const double *x, const double *y);
double snm_norm(int32_t n, const double *x);
void snm_copy(size_t n, const double *from, double *to);
bool snm_all_finite(size_t n, const double *x);

/* y += a x */
void snm_add_scaled(int32_t n, double a, const double *x, double *y);

/* Symmetric matrices are read and updated in their lower triangle. y = A x */
void snm_symmetric_times(int32_t n, const double *matrix, const double *x, double *y);

/* A += a (x y' + y x') */
void snm_add_symmetric(int32_t n, double a, const double *x, const double *y, double *matrix);

/* BFGS: A += y y' / y's - A s s' A / s'A s. False, with A unchanged, unless both are positive. */
bool snm_add_secant(int32_t n, const double *s, const double *y, double *work, double *matrix);

void snm_set_identity(int32_t n, double *matrix);

/* Curvature below this share of a matrix's diagonal cannot be told from rounding. */
#define SNM_FLAT 1e-12

/* Overwrites the lower triangle with L, where A = L L'. False if A is not positive definite, or if
 * a pivot is flat. */
bool snm_cholesky(int32_t n, double *matrix);

/* Overwrites b with A^-1 b, given the factor of A. */
void snm_cholesky_solve(int32_t n, const double *factor, double *b);

/* Overwrites a symmetric matrix with its eigenvectors; the values ascend. */
#define SNM_EIGEN_WORK(n) (34 * (n) + 8)
bool snm_eigen(int32_t n, double *matrix, double *values, double *work);

#endif
