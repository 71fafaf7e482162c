/* The exact step of dx/dt = A x + b + w, for constant b and white noise w of density N:
 *     x(t) = F x(0) + B b + noise of covariance Q,
 *     F = exp(A t),   B = integral of exp(A s) ds,   Q = integral of exp(A s) N exp(A s)' ds. */
#ifndef MATH_DISCRETIZE_H
#define MATH_DISCRETIZE_H

#include "math/matrix.h"

struct discretization {
    size_t n;
    double *F;
    double *B;
    double *Q;
    double *term; /* workspace */
    double *product;
};

void discretization_init(struct discretization *step, struct arena *arena, size_t n);

/* Overflow shows as values that are not finite. */
void discretize(struct discretization *step, const double *A, const double *N, double t);

#endif
