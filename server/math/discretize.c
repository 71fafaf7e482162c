/* Taylor series over a step short enough to converge quickly, then repeated doubling. Unlike Van
 * Loan's block exponential this never forms exp(-A t), which overflows when a stable model meets a
 * long gap. Until the end, `F` holds F - I, so that slow modes keep their digits beside fast ones.
 */
#include "math/discretize.h"

#include <float.h>
#include <math.h>

/* With |A| h <= 1/2 the last term is below 1e-30 of the first. */
enum { MOST_TERMS = 30 };

void discretization_init(struct discretization *step, struct arena *arena, size_t n)
{
    *step = (struct discretization){
        .n = n,
        .F = matrix_new(arena, n, n),
        .B = matrix_new(arena, n, n),
        .Q = matrix_new(arena, n, n),
        .term = matrix_new(arena, n, n),
        .product = matrix_new(arena, n, n),
    };
}

/* Adds the term. Returns whether it mattered to any element, however small that element is. */
static bool accumulate(double *sum, const double *term, size_t size)
{
    bool mattered = false;
    for (size_t i = 0; i < size; i++) {
        sum[i] += term[i];
        mattered |= fabs(term[i]) > DBL_EPSILON / 4 * fabs(sum[i]);
    }
    return mattered;
}

/* sum = T_0 + T_1 + ..., from T_0 in step->term, where T_k = h/(k+1) A T_(k-1), plus its
 * transpose if the series is symmetric. */
static void sum_series(struct discretization *step, double *sum, const double *A, double h,
                       bool symmetric)
{
    size_t n = step->n;
    size_t size = n * padded(n);

    vector_zero(sum, size);
    for (int k = 1; accumulate(sum, step->term, size) && k < MOST_TERMS; k++) {
        matrix_multiply(step->product, A, step->term, n, n);
        if (symmetric) {
            matrix_add_transpose(step->product, n);
        }
        vector_scale(step->term, h / (k + 1), step->product, size);
    }
}

/* With E = F - I:   Q <- Q + F Q F',   B <- 2 B + E B,   E <- 2 E + E E. */
static void double_step(struct discretization *step)
{
    size_t n = step->n;
    size_t size = n * padded(n);
    double *E = step->F;

    matrix_multiply(step->product, E, step->Q, n, n);
    vector_add(step->product, 1, step->Q, size);
    matrix_transpose(step->term, step->product, n);
    matrix_multiply(step->product, E, step->term, n, n);
    vector_add(step->product, 1, step->term, size);
    vector_add(step->Q, 1, step->product, size);

    double *const doubled[] = {step->B, E};
    for (size_t i = 0; i < 2; i++) {
        matrix_multiply(step->product, E, doubled[i], n, n);
        vector_scale(doubled[i], 2, doubled[i], size);
        vector_add(doubled[i], 1, step->product, size);
    }
}

void discretize(struct discretization *step, const double *A, const double *N, double t)
{
    size_t n = step->n;
    size_t stride = padded(n);

    int doublings = 0;
    double reach = 2 * matrix_norm(A, n) * t;
    if (reach > 1 && isfinite(reach)) {
        frexp(reach, &doublings);
    }
    double h = isfinite(reach) ? ldexp(t, -doublings) : NAN;

    matrix_identity(step->term, n);
    vector_scale(step->term, h, step->term, n * stride);
    sum_series(step, step->B, A, h, false);
    matrix_multiply(step->F, A, step->B, n, n);

    vector_scale(step->term, h, N, n * stride);
    sum_series(step, step->Q, A, h, true);

    for (int i = 0; i < doublings; i++) {
        double_step(step);
    }
    for (size_t i = 0; i < n; i++) {
        step->F[i * stride + i] += 1;
    }
}
