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

/* What one measurement does to column j:   column += lambda_j b;   b += v_j (the column as it was)
 */
struct mixing {
    double *v;
    double *lambda;
};

/* Applies that to one pack of each of the columns from `first` on, and stores b times `scale`. */
INLINE void mix(double *restrict out, double scale, double *restrict columns, size_t stride,
                struct mixing mixing, size_t first, size_t n)
{
    pack b = mixing.v[first] * PACK_AT(columns, first * stride);
    for (size_t j = first + 1; j < n; j++) {
        pack old = PACK_AT(columns, j * stride);
        PACK_AT(columns, j * stride) = old + mixing.lambda[j] * b;
        b += mixing.v[j] * old;
    }
    PACK_AT(out, 0) = scale * b;
}

/* `rows` is padded(m). Of H U, only the packs from row k on are still needed. */
INLINE void condition_on_row(size_t n, size_t rows, double *restrict U, double *restrict D,
                             double *restrict HU, struct mixing mixing, struct gains gains,
                             double r, size_t k)
{
    size_t stride = padded(n);
    double variance = r;
    double precision = 1 / r;

    for (size_t j = 0; j < n; j++) {
        double f = HU[j * rows + k];
        double before = variance;
        mixing.v[j] = D[j] * f;
        mixing.lambda[j] = -f * precision;

        variance += mixing.v[j] * f;
        precision = 1 / variance;
        D[j] *= before * precision;
    }

    gains.precisions[k] = precision;
    for (size_t i = k / PACK * PACK; i < rows; i += PACK) {
        mix(gains.HK + k * rows + i, precision, HU + i, rows, mixing, 0, n);
    }
    for (size_t i = 0; i < n; i += PACK) {
        mix(gains.K + k * stride + i, precision, U + i, stride, mixing, i, n);
    }
}

/* `work` holds H U, and then 2 n values. */
INLINE bool condition(size_t n, size_t rows, double *restrict U, double *restrict D,
                      struct gains gains, struct sensors sensors, double *restrict work)
{
    size_t stride = padded(n);
    double *HU = work;
    struct mixing mixing = {HU + n * rows, HU + n * rows + n};

    for (size_t j = 0; j < n; j++) {
        combine(HU + j * rows, sensors.H + j * rows, sensors.H, U + j * stride, rows, j, rows);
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
        condition_on_row(n, rows, U, D, HU, mixing, gains, sensors.r[k], k);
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
        size_t first = k / PACK * PACK;
        add(y + first, -news, gains->HK + k * rows + first, rows - first);
    }
    return nis;
}

/* `work` holds a column of n and one of m. z need not be padded. */
INLINE double advance(size_t n, size_t rows, double *restrict x, double *restrict y,
                      double *restrict z_scores, const double *z, const struct linear_mean *model,
                      const struct gains *gains, double limit, double *restrict work)
{
    size_t m = model->sensors.m;
    double *mean = work;
    double *news = mean + padded(n);

    combine(mean, model->c, model->F, x, n, n, padded(n));
    combine(news, model->d, model->sensors.H, mean, rows, n, rows);

    for (size_t i = 0; i < rows; i += PACK) {
        pack measured = {z[i], i + 1 < m ? z[i + 1] : 0, i + 2 < m ? z[i + 2] : 0,
                         i + 3 < m ? z[i + 3] : 0};
        PACK_AT(y, i) = PACK_AT(news, i) = measured - PACK_AT(news, i);
        PACK_AT(z_scores, i) = PACK_AT(news, i) * PACK_AT(gains->scales, i);
    }
    double nis = correct(n, rows, mean, news, gains, m);

    /* Zero times anything finite is zero; times an infinity it is NaN. */
    pack nothing = {0};
    for (size_t i = 0; i < n; i += PACK) {
        nothing += 0.0 * PACK_AT(mean, i);
    }
    if (!(nis + sum_of(&nothing) <= limit)) {
        return NAN;
    }
    copy(x, mean, n);
    return nis;
}

#endif
