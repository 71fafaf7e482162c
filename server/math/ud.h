/* Covariance as P = U diag(D) U', with U unit upper triangular and D >= 0.
 *
 * No operation here subtracts one variance from another, so P cannot turn indefinite.
 * The algorithms are Thornton's and Bierman's, arranged to work on whole columns. */
#ifndef MATH_UD_H
#define MATH_UD_H

#include "math/vector.h"

struct ud {
    size_t n;
    double *U;
    double *D;
};

/* Sets P = W diag(w) W' for `count` columns with w >= 0, by weighted Gram-Schmidt.
 * Destroys W. `work` holds `count` values. */
void ud_from_columns(struct ud P, double *W, const double *w, size_t count, double *work);

/* f = U' h, which the functions below take in place of a measurement row h. */
void ud_project(double *f, struct ud P, const double *h);

/* h' P h */
double ud_variance(struct ud P, const double *f);

/* Conditions on a scalar measurement with noise variance r >= 0:
 *     b = P h,   s = h' P h + r,   P <- P - b b' / s.
 * Returns s. The gain is b / s. */
double ud_update(struct ud P, double *b, const double *f, double r);

void ud_diagonal(double *variances, struct ud P);
void ud_expand(double *dense, struct ud P);

#endif
