/* Bierman's update, for several measurements in turn.
 *
 * Each one needs f = U' h, a row of H U. It changes U by adding earlier columns to later ones, so
 * the same additions keep H U up to date, and no row ever has to be summed across a vector. */
#ifndef MATH_KERNEL_UPDATE_H
#define MATH_KERNEL_UPDATE_H

#include <float.h>
#include <math.h>

#include "math/kernel/block.h"

INLINE double sum_of(const pack *values)
{
    return ((*values)[0] + (*values)[2]) + ((*values)[1] + (*values)[3]);
}

/* column += lambda b;   b += v (the column as it was) */
INLINE void mix(double *restrict column, double *restrict b, double lambda, double v, size_t first,
                size_t end)
{
    for (size_t i = first; i < end; i += PACK) {
        pack old = PACK_AT(column, i);
        PACK_AT(column, i) = old + lambda * PACK_AT(b, i);
        PACK_AT(b, i) += v * old;
    }
}

/* `rows` is padded(m). Of H U, only the packs from row k on are still needed. */
INLINE void condition_on_row(size_t n, size_t rows, double *restrict U, double *restrict D,
                             double *restrict HU, double *restrict b, double *restrict Hb,
                             double *precision, double r, size_t k)
{
    size_t stride = padded(n);
    double variance = r;
    vector_zero(b, stride);
    vector_zero(Hb, rows);

    for (size_t j = 0; j < n; j++) {
        double f = HU[j * rows + k];
        double v = D[j] * f;
        double before = variance;
        variance += v * f;

        double lambda = j > 0 ? -f / before : 0;
        D[j] *= before / variance;
        mix(U + j * stride, b, lambda, v, 0, j + 1);
        mix(HU + j * rows, Hb, lambda, v, k / PACK * PACK, rows);
    }
    *precision = 1 / variance;
}

INLINE void scale(double *restrict y, double a, const double *x, size_t n)
{
    for (size_t i = 0; i < n; i += PACK) {
        PACK_AT(y, i) = a * PACK_AT(x, i);
    }
}

/* `work` holds H U, and then a column of n and one of m. */
INLINE bool condition(size_t n, size_t rows, double *restrict U, double *restrict D,
                      struct gains gains, struct sensors sensors, double *restrict work)
{
    size_t stride = padded(n);
    double *HU = work;
    double *b = HU + n * rows;
    double *Hb = b + stride;

    for (size_t j = 0; j < n; j++) {
        combine(HU + j * rows, sensors.H, U + j * stride, rows, j + 1, rows);
    }
    for (size_t i = 0; i < rows; i += PACK) {
        pack variances = PACK_AT(sensors.r, i);
        for (size_t j = 0; j < n; j++) {
            variances += D[j] * PACK_AT(HU + j * rows, i) * PACK_AT(HU + j * rows, i);
        }
        pack deviations = {sqrt(variances[0]), sqrt(variances[1]), sqrt(variances[2]),
                           sqrt(variances[3])};
        PACK_AT(gains.scales, i) = 1 / deviations;
    }

    for (size_t k = 0; k < rows; k++) {
        if (k == sensors.m) {
            break;
        }
        double precision = 0;
        condition_on_row(n, rows, U, D, HU, b, Hb, &precision, sensors.r[k], k);
        gains.precisions[k] = precision;
        scale(gains.K + k * stride, precision, b, n);
        scale(gains.HK + k * rows, precision, Hb, rows);
    }

    pack total = {0};
    for (size_t j = 0; j < n; j++) {
        for (size_t i = 0; i <= j; i += PACK) {
            total += D[j] * PACK_AT(U + j * stride, i) * PACK_AT(U + j * stride, i);
        }
    }
    return sum_of(&total) <= DBL_MAX;
}

/* Each innovation, less what the earlier ones explain, moves the mean by its own gain. */
INLINE double correct(size_t n, size_t rows, double *restrict x, double *restrict y,
                      const struct gains *gains, size_t m)
{
    double nis = 0;
    for (size_t k = 0; k < rows; k++) {
        if (k == m) {
            break;
        }
        double news = y[k];
        nis += news * news * gains->precisions[k];
        add(x, news, gains->K + k * padded(n), n);
        add(y, -news, gains->HK + k * rows, rows);
    }
    return nis;
}

/* `work` holds a column of n and one of m. z need not be padded. */
INLINE double advance(size_t n, size_t rows, double *restrict next, double *restrict y,
                      double *restrict z_scores, const double *x, const double *z,
                      const struct linear_mean *model, const struct gains *gains,
                      double *restrict work)
{
    size_t m = model->sensors.m;
    double *mean = work;
    double *news = mean + padded(n);

    combine(mean, model->F, x, n, n, padded(n));
    add(mean, 1, model->c, n);
    combine(news, model->sensors.H, mean, rows, n, rows);

    for (size_t i = 0; i < rows; i += PACK) {
        pack measured = {z[i], i + 1 < m ? z[i + 1] : 0, i + 2 < m ? z[i + 2] : 0,
                         i + 3 < m ? z[i + 3] : 0};
        PACK_AT(y, i) = PACK_AT(news, i) = (measured - PACK_AT(model->d, i)) - PACK_AT(news, i);
        PACK_AT(z_scores, i) = PACK_AT(news, i) * PACK_AT(gains->scales, i);
    }

    double nis = correct(n, rows, mean, news, gains, m);
    copy(next, mean, n);

    /* Zero times anything finite is zero; times an infinity it is NaN. */
    pack nothing = {0};
    for (size_t i = 0; i < n; i += PACK) {
        nothing += 0.0 * PACK_AT(mean, i);
    }
    return nis + sum_of(&nothing);
}

#endif
