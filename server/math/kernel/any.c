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
    struct ud new = {n, step->work + padded(n), step->work};
    return take_step(n, padded(step->sensors.m), x, covariance, z, step, limit, new,
                     new.U + n *padded(n));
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

extern const struct sized_kernel OF_THIS_SET(small_kernels_)[KERNEL_SIZES];
extern const struct bulk OF_THIS_SET(bulk_);

const struct kernel OF_THIS_SET(kernel_) = {
    .name = NAME_OF_THIS_SET,
    .small = OF_THIS_SET(small_kernels_),
    .any = {predict_any, condition_any, correct_any, step_any, repeat_any},
    .factor = factor,
    .bulk = &OF_THIS_SET(bulk_),
};
