/* The arithmetic in which a filter spends its time.
 *
 * It is written once, in kernel/, and compiled for each instruction set and for each small
 * size. The best set that the processor has is chosen when the program starts; the variable
 * KALMAND_INSTRUCTIONS names another. Sets differ in rounding only. */
#ifndef MATH_KERNEL_H
#define MATH_KERNEL_H

#include "math/bulk.h"
#include "math/matrix.h"
#include "math/ud.h"

/* Sizes up to this have code of their own, in which every loop is unrolled. */
enum { KERNEL_SIZES = 9 };

/* m measurements H x with independent noise. */
struct sensors {
    size_t m;
    const double *H; /* by columns */
    const double *r; /* variances, each at least KERNEL_LEAST_VARIANCE; the padding is 1 */
};

/* Smaller variances, and zero, need the care that ud_update takes. */
#define KERNEL_LEAST_VARIANCE 1e-150

/* All that an update of the mean needs to know of the covariance. The measurements are fused in
 * turn, and each has a column in K and in HK. */
struct gains {
    double *K;
    double *HK;
    double *precisions; /* 1 over the variance of each innovation, given those before it */
    double *scales;     /* 1 over its deviation, given none */
};

/* x' = F x + c is measured as H x' + d. */
struct linear_mean {
    const double *F;
    const double *c;
    struct sensors sensors;
    const double *d;
};

struct sized_kernel {
    /* P = F P F' + Q. `work` holds 2 n (padded(n) + 2) values. */
    void (*predict)(size_t n, const struct ud *P, const double *F, const struct ud *Q,
                    double *work);

    /* Conditions P on the sensors, and tells whether its variances are finite. `work` holds
     * n (padded(m) + 2) values. */
    bool (*condition)(size_t n, const struct ud *P, const struct gains *gains,
                      const struct sensors *sensors, double *work);

    /* Adds the correction for the innovations y to x, and returns NIS. Destroys y. */
    double (*correct)(size_t n, double *x, double *y, const struct gains *gains, size_t m);

    /* Predicts and corrects the mean x by the measurements z, and returns NIS, or leaves x and
     * returns NaN if NIS is over the limit or the mean overflows. */
    double (*advance)(size_t n, double *x, double *y, double *z_scores, const double *z,
                      const struct linear_mean *model, const struct gains *gains, double limit);

    /* Copies a D and the U that follows it. */
    void (*copy)(size_t n, double *to, const double *from);
};

struct kernel {
    const char *name;
    struct sized_kernel sized[KERNEL_SIZES + 1]; /* by n, with any size at 0 */

    /* As ud_from_columns. */
    void (*factor)(struct ud P, double *W, const double *w, size_t count, double *work);

    const struct bulk *bulk;
};

extern const struct kernel *kernel;

/* Room for up to m sensors of n states. */
void gains_init(struct gains *gains, struct arena *arena, size_t n, size_t m);
void gains_copy(const struct gains *to, const struct gains *from, size_t n, size_t m);

/* The log-likelihood of a measurement whose NIS is 0. */
double gains_peak_loglik(const struct gains *gains, size_t m);

/* Those that this processor can run, the best last, and then NULL. */
const struct kernel *const *kernels_available(void);

static inline const struct sized_kernel *kernel_for(size_t n, size_t m)
{
    return &kernel->sized[n <= KERNEL_SIZES && m <= PACK ? n : 0];
}

#endif
