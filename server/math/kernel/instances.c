/* The table of kernels for one instruction set. */
#include "base/limits.h"
#include "math/kernel/predict.h"
#include "math/kernel/set.h"
#include "math/kernel/update.h"

/* Room on the stack, where the compiler can see that nothing else uses it. */
enum {
    SMALL_ROWS = (KERNEL_SIZES + PACK - 1) / PACK * PACK,
    SMALL_PREDICT = 2 * KERNEL_SIZES * (SMALL_ROWS + 2),
    SMALL_UPDATE = KERNEL_SIZES * (PACK + 2),
};

#define INSTANTIATE(N)                                                                             \
    static void predict_##N(size_t n, const struct ud *P, const double *F, const struct ud *Q,     \
                            double *work)                                                          \
    {                                                                                              \
        double own[SMALL_PREDICT];                                                                 \
        predict((N) > 0 ? (N) : n, P, F, Q, (N) > 0 ? own : work);                                 \
    }                                                                                              \
                                                                                                   \
    static bool condition_##N(size_t n, const struct ud *P, const struct gains *gains,             \
                              const struct sensors *sensors, double *work)                         \
    {                                                                                              \
        double own[SMALL_UPDATE];                                                                  \
        return condition((N) > 0 ? (N) : n, (N) > 0 ? PACK : padded(sensors->m), P->U, P->D,       \
                         *gains, *sensors, (N) > 0 ? own : work);                                  \
    }                                                                                              \
                                                                                                   \
    static double correct_##N(size_t n, double *x, double *y, const struct gains *gains, size_t m) \
    {                                                                                              \
        return correct((N) > 0 ? (N) : n, (N) > 0 ? PACK : padded(m), x, y, gains, m);             \
    }                                                                                              \
                                                                                                   \
    static double advance_##N(size_t n, double *x, double *y, double *z_scores, const double *z,   \
                              const struct linear_mean *model, const struct gains *gains,          \
                              double limit)                                                        \
    {                                                                                              \
        double own[(N) > 0 ? SMALL_ROWS + PACK : LIMIT_AXES + LIMIT_FIELDS];                       \
        return advance((N) > 0 ? (N) : n, (N) > 0 ? PACK : padded(model->sensors.m), x, y,         \
                       z_scores, z, model, gains, limit, own);                                     \
    }                                                                                              \
                                                                                                   \
    static void copy_##N(size_t n, double *to, const double *from)                                 \
    {                                                                                              \
        copy(to, from, (N) > 0 ? ((N) + 1) * padded(N) : (n + 1) * padded(n));                     \
    }

#define ROW(N) {predict_##N, condition_##N, correct_##N, advance_##N, copy_##N},
#define FOR_EACH_SIZE(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9)

FOR_EACH_SIZE(INSTANTIATE)

static void factor(struct ud P, double *W, const double *w, size_t count, double *work)
{
    struct columns c = {W, (double *)w, count, padded(P.n), work};
    orthogonalize(P.n, P.U, P.D, c, NULL);
}

extern const struct bulk OF_THIS_SET(bulk_);

const struct kernel OF_THIS_SET(kernel_) = {
    NAME_OF_THIS_SET, {FOR_EACH_SIZE(ROW)}, factor, &OF_THIS_SET(bulk_)};
