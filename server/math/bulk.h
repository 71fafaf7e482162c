/* Arithmetic on long rows of values, such as one for each particle. Rows need no padding.
 *
 * Where the C library has vector versions of its functions, these use them. Those are right to
 * 4 units in the last place instead of 1, which is nothing beside the error of sampling. */
#ifndef MATH_BULK_H
#define MATH_BULK_H

#include <stddef.h>

/* y_i = f(x_i). The two may not overlap. */
typedef void bulk_function(double *y, const double *x, size_t n);

struct bulk {
    bulk_function *sin;
    bulk_function *cos;
    bulk_function *exp;
    bulk_function *log;
    void (*atan2)(double *angles, const double *y, const double *x, size_t n);

    /* y_i = x_i + a. Returns how many of them lie beyond -limit or limit. y may be x. */
    size_t (*shift)(double *y, const double *x, double a, double limit, size_t n);

    /* y_i += a x_i, and y_i += a x_i^2 */
    void (*add)(double *y, double a, const double *x, size_t n);
    void (*add_squares)(double *y, double a, const double *x, size_t n);

    double (*sum)(const double *x, size_t n);
    double (*dot)(const double *x, const double *y, size_t n);
    double (*weighted_dot)(const double *w, const double *x, const double *y, size_t n);

    /* Passes over NaN, and is minus infinity if there is nothing else. */
    double (*largest)(const double *x, size_t n);
};

/* For the instruction set of the kernels. */
const struct bulk *bulk(void);

#endif
