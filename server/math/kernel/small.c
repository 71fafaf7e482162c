/* The kernels for up to KERNEL_SIZES states and a pack of sensors. Each size has code of its own,
 * with no loops, which works on the stack: there the compiler can see that nothing else uses the
 * room, and keeps it in registers. */
#define KERNEL_UNROLLED

#include "math/kernel/set.h"
#include "math/kernel/step.h"

enum {
    MOST_ROWS = (KERNEL_SIZES + PACK - 1) / PACK * PACK,
    WORK = 2 * KERNEL_SIZES * (MOST_ROWS + 2),
};

#define INSTANTIATE(N)                                                                             \
    static void predict_##N(const struct ud *P, const double *F, const struct ud *Q,               \
                            UNUSED double *lent)                                                   \
    {                                                                                              \
        double work[WORK];                                                                         \
        predict(N, P->U, P->D, *P, F, *Q, work);                                                   \
    }                                                                                              \
                                                                                                   \
    static void condition_##N(const struct ud *P, const struct gains *gains,                       \
                              const struct sensors *sensors, UNUSED double *lent)                  \
    {                                                                                              \
        double work[WORK];                                                                         \
        condition(N, PACK, P->U, P->D, *gains, *sensors, work);                                    \
    }                                                                                              \
                                                                                                   \
    static double correct_##N(UNUSED size_t n, double *x, double *y, const struct gains *gains,    \
                              size_t m)                                                            \
    {                                                                                              \
        return correct(N, PACK, x, y, gains, m);                                                   \
    }                                                                                              \
                                                                                                   \
    static enum step_end step_##N(UNUSED size_t n, double *x, double *covariance, const double *z, \
                                  const struct linear_step *step, double limit)                    \
    {                                                                                              \
        double D[MOST_ROWS];                                                                       \
        double U[KERNEL_SIZES * MOST_ROWS];                                                        \
        double work[WORK];                                                                         \
        return take_step(N, PACK, x, covariance, z, step, limit, (struct ud){N, U, D}, work);      \
    }                                                                                              \
                                                                                                   \
    static enum step_end repeat_##N(UNUSED size_t n, double *x, double *covariance,                \
                                    const double *z, const struct linear_step *step, double limit) \
    {                                                                                              \
        double work[MOST_ROWS + PACK];                                                             \
        return repeat_step(N, PACK, x, covariance, z, step, limit, work);                          \
    }

#define UNUSED __attribute__((unused))
#define ROW(N) {predict_##N, condition_##N, correct_##N, step_##N, repeat_##N},
#define FOR_EACH_SIZE(X) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9)

FOR_EACH_SIZE(INSTANTIATE)

const struct sized_kernel OF_THIS_SET(small_kernels_)[KERNEL_SIZES] = {FOR_EACH_SIZE(ROW)};
