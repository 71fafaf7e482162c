/* Kernels on padded vectors.
 *
 * A vector of n values occupies padded(n) doubles and its padding is zero, so loops run over whole
 * packs with no remainder. A matrix is a sequence of such vectors, its columns unless said
 * otherwise: element (i, j) of a matrix of n rows is at [j * padded(n) + i]. */
#ifndef MATH_VECTOR_H
#define MATH_VECTOR_H

#include <stdbool.h>
#include <stddef.h>

enum { PACK = 4 };

typedef double pack __attribute__((vector_size(PACK * sizeof(double)), aligned(8), may_alias));

#define PACK_AT(vector, i) (*(pack *)((vector) + (i)))

/* The busiest loops work on halves. Without AVX, GCC passes a whole pack through the stack. */
typedef double half_pack __attribute__((vector_size(sizeof(pack) / 2), aligned(8), may_alias));

#define HALF_AT(vector, i) (*(half_pack *)((vector) + (i)))

static inline size_t padded(size_t n)
{
    return (n + PACK - 1) / PACK * PACK;
}

static inline void vector_zero(double *y, size_t n)
{
    for (size_t i = 0; i < n; i += PACK) {
        PACK_AT(y, i) = (pack){0};
    }
}

static inline void vector_copy(double *y, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i += PACK) {
        PACK_AT(y, i) = PACK_AT(x, i);
    }
}

/* y = a x */
static inline void vector_scale(double *y, double a, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i += PACK) {
        PACK_AT(y, i) = a * PACK_AT(x, i);
    }
}

/* y += a x */
static inline void vector_add(double *y, double a, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i += PACK) {
        HALF_AT(y, i) += a * HALF_AT(x, i);
        HALF_AT(y, i + 2) += a * HALF_AT(x, i + 2);
    }
}

static inline double vector_dot(const double *x, const double *y, size_t n)
{
    half_pack low = {0};
    half_pack high = {0};
    for (size_t i = 0; i < n; i += PACK) {
        low += HALF_AT(x, i) * HALF_AT(y, i);
        high += HALF_AT(x, i + 2) * HALF_AT(y, i + 2);
    }
    return (low[0] + high[0]) + (low[1] + high[1]);
}

/* y = A x, for the first n rows of `count` columns that are `stride` apart. */
static inline void vector_combine(double *y, const double *A, const double *x, size_t n,
                                  size_t count, size_t stride)
{
    for (size_t i = 0; i < n; i += PACK) {
        half_pack low = {0};
        half_pack high = {0};
        for (size_t k = 0; k < count; k++) {
            low += x[k] * HALF_AT(A + k * stride, i);
            high += x[k] * HALF_AT(A + k * stride, i + 2);
        }
        HALF_AT(y, i) = low;
        HALF_AT(y, i + 2) = high;
    }
}

static inline bool vector_is_finite(const double *x, size_t n)
{
    /* Zero times anything finite is zero; times an infinity it is NaN. */
    pack sum = {0};
    for (size_t i = 0; i < n; i += PACK) {
        sum += 0.0 * PACK_AT(x, i);
    }
    return (sum[0] + sum[2]) + (sum[1] + sum[3]) == 0;
}

#endif
