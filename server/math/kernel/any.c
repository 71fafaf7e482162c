/* The kernels for any size, and the table for one instruction set. */
#include "math/kernel/set.h"
#include "math/kernel/step.h"

static void predict_any(const struct ud *P, const double *F, const struct ud *Q, double *work)
{
    predict(P->n, P->U, P->D, *P, F, *Q, work);
}

static void condition_any(const struct ud *P, const struct gains *gains,
                          const struct sensors *sensors, double *work)
{
    condition(P->n, padded(sensors->m), P->U, P->D, *gains, *sensors, work);
}

static double correct_any(size_t n, double *x, double *y, const struct gains *gains, size_t m)
{
    return correct(n, padded(m), x, y, gains, m);
}

static enum step_end step_any(size_t n, double *x, double *covariance, const double *z,
                              const struct linear_step *step, double limit)
{
    struct ud next = {n, step->work + padded(n), step->work};
    return take_step(n, padded(step->sensors.m), x, covariance, z, step, limit, next,
                     next.U + n * padded(n));
}

static enum step_end repeat_any(size_t n, double *x, double *covariance, const double *z,
                                const struct linear_step *step, double limit)
{
    return repeat_step(n, padded(step->sensors.m), x, covariance, z, step, limit, step->work);
}

static void factor(struct ud P, double *W, const double *w, size_t count, double *work)
{
    struct columns c = {W, (double *)w, count, padded(P.n), work};
    orthogonalize(P.n, P.U, P.D, c, NULL);
}

static double dot(const double *x, const double *y, size_t n)
{
    pack sums = NOTHING;
    for (size_t i = 0; i < n; i += PACK) {
        sums += PACK_AT(x, i) * PACK_AT(y, i);
    }
    return sum_of(&sums);
}

/* Gram-Schmidt as in predict.h, with its rules for a pivot that vanishes. */
static void factor_rows(struct ud P, double *W, size_t stride, const double *w, size_t count,
                        double *weighted)
{
    for (size_t j = P.n; j-- > 0;) {
        const double *row = W + j * stride;
        for (size_t k = 0; k < count; k += PACK) {
            PACK_AT(weighted, k) = PACK_AT(w, k) * PACK_AT(row, k);
        }

        double d = dot(weighted, row, count);
        P.D[j] = d < DBL_MIN ? 0 : d;
        for (size_t i = 0; i < j; i++) {
            double u = d < DBL_MIN ? 0 : dot(weighted, W + i * stride, count) / d;
            P.U[j * padded(P.n) + i] = u;
            add(W + i * stride, -u, row, count);
        }
    }
}

extern const struct sized_kernel OF_THIS_SET(small_kernels_)[KERNEL_SIZES];
extern const struct bulk OF_THIS_SET(bulk_);

const struct kernel OF_THIS_SET(kernel_) = {
    .name = NAME_OF_THIS_SET,
    .small = OF_THIS_SET(small_kernels_),
    .any = {predict_any, condition_any, correct_any, step_any, repeat_any},
    .factor = factor,
    .factor_rows = factor_rows,
    .bulk = &OF_THIS_SET(bulk_),
};
