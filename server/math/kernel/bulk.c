/* Plain loops, which the build has the compiler vectorise once for each instruction set. */
#include "math/bulk.h"

#include <math.h>

#include "math/kernel/set.h"

/* glibc tells of its vector functions only under -ffast-math, so they are declared here. */
#if defined(__AVX2__) && defined(__GLIBC__) && !defined(__clang__)
#if __GLIBC_PREREQ(2, 35)
__attribute__((simd("notinbranch"))) double sin(double), cos(double), exp(double), log(double),
    atan2(double, double);
#endif
#endif

/* A sum is kept in this many parts, which the compiler may not do on its own. */
enum { PARTS = 16 };

/* Runs the statement for each i below n, with k the part that i belongs to. */
#define FOR_EACH_IN_PARTS(n, statement)                                                            \
    for (size_t first = 0; first < (n) / PARTS * PARTS; first += PARTS) {                          \
        for (size_t k = 0, i = first; k < PARTS; k++, i++) {                                       \
            statement;                                                                             \
        }                                                                                          \
    }                                                                                              \
    for (size_t k = 0, i = (n) / PARTS * PARTS; i < (n); k++, i++) {                               \
        statement;                                                                                 \
    }

#define MAP(function)                                                                              \
    static void map_##function(double *restrict y, const double *x, size_t n)                      \
    {                                                                                              \
        for (size_t i = 0; i < n; i++) {                                                           \
            y[i] = function(x[i]);                                                                 \
        }                                                                                          \
    }

MAP(sin)
MAP(cos)
MAP(exp)
MAP(log)

static void map_atan2(double *restrict angles, const double *y, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        angles[i] = atan2(y[i], x[i]);
    }
}

static size_t shift(double *y, const double *x, double a, double limit, size_t n)
{
    size_t beyond = 0;
    for (size_t i = 0; i < n; i++) {
        y[i] = x[i] + a;
        beyond += fabs(y[i]) > limit;
    }
    return beyond;
}

static void add(double *restrict y, double a, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        y[i] += a * x[i];
    }
}

static void add_squares(double *restrict y, double a, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        y[i] += a * x[i] * x[i];
    }
}

static double total_of(const double *parts)
{
    double total = 0;
    for (size_t k = 0; k < PARTS; k++) {
        total += parts[k];
    }
    return total;
}

static double sum(const double *x, size_t n)
{
    double parts[PARTS] = {0};
    FOR_EACH_IN_PARTS(n, parts[k] += x[i])
    return total_of(parts);
}

static double dot(const double *x, const double *y, size_t n)
{
    double parts[PARTS] = {0};
    FOR_EACH_IN_PARTS(n, parts[k] += x[i] * y[i])
    return total_of(parts);
}

static double weighted_dot(const double *w, const double *x, const double *y, size_t n)
{
    double parts[PARTS] = {0};
    FOR_EACH_IN_PARTS(n, parts[k] += w[i] * x[i] * y[i])
    return total_of(parts);
}

static double largest(const double *x, size_t n)
{
    double parts[PARTS];
    for (size_t k = 0; k < PARTS; k++) {
        parts[k] = -INFINITY;
    }
    FOR_EACH_IN_PARTS(n, parts[k] = x[i] > parts[k] ? x[i] : parts[k])

    for (size_t k = 1; k < PARTS; k++) {
        parts[0] = parts[k] > parts[0] ? parts[k] : parts[0];
    }
    return parts[0];
}

const struct bulk OF_THIS_SET(bulk_) = {map_sin,   map_cos, map_exp,      map_log,
                                        map_atan2, shift,   add,          add_squares,
                                        sum,       dot,     weighted_dot, largest};
