#include "filter/fusion.h"

#include <float.h>
#include <math.h>

#include "filter/diffuse.h"

static const double LOG_TWO_PI = 1.8378770664093454836;

static const struct fault contradiction = {
    SAMPLE_FAILED, "an exact measurement (R = 0) contradicts what is already known exactly"};

void fusion_init(struct fusion *fusion, struct arena *arena, size_t axes, size_t most_rows)
{
    *fusion = (struct fusion){
        .n = axes,
        .correction = vector_new(arena, axes),
        .rows = matrix_new(arena, axes, most_rows),
        .residuals = vector_new(arena, most_rows),
        .variances = vector_new(arena, most_rows),
        .columns = matrix_new(arena, most_rows, axes),
        .kernel_work = kernel_work_new(arena, axes, most_rows),
        .mixing = matrix_new(arena, most_rows, most_rows),
        .R = matrix_new(arena, most_rows, most_rows),
        .f = vector_new(arena, axes),
        .K = vector_new(arena, axes),
    };
    ldl_init(&fusion->ldl, arena, most_rows);
    gains_init(&fusion->gains, arena, axes, most_rows);
}

void innovation_init(struct innovation *innovation, struct arena *arena, size_t axes,
                     size_t most_rows)
{
    *innovation = (struct innovation){
        .y = vector_new(arena, most_rows),
        .z = vector_new(arena, most_rows),
        .gain = matrix_new(arena, axes, most_rows),
    };
}

void innovation_clear(struct innovation *innovation, size_t rows)
{
    for (size_t i = 0; i < rows; i += PACK) {
        PACK_AT(innovation->y, i) = PACK_AT(innovation->z, i) = (pack){NAN, NAN, NAN, NAN};
    }
    innovation->nis = innovation->loglik = NAN;
    innovation->dof = 0;
}

void presence_select(double *selected, const struct presence *present, const double *R, size_t axes)
{
    size_t stride = padded(present->count);
    vector_zero(selected, present->count * stride);

    for (size_t j = 0; j < present->count; j++) {
        for (size_t i = 0; i < present->count; i++) {
            selected[j * stride + i] = R[present->axes[j] * padded(axes) + present->axes[i]];
        }
    }
}

/* A field that only repeats others leaves a row of rounding errors. With no noise left either, that
 * would pass for an exact measurement. */
static void clear_cancelled(struct fusion *fusion, const struct measurement *m)
{
    size_t stride = padded(fusion->n);
    for (size_t k = 0; k < m->present->count; k++) {
        const double *original = m->H + m->present->axes[k] * stride;
        double *row = fusion->rows + k * stride;
        for (size_t i = 0; i < fusion->n; i++) {
            row[i] = fabs(row[i]) < 64 * DBL_EPSILON * fabs(original[i]) ? 0 : row[i];
        }
    }
}

const struct fault *fusion_whiten(struct fusion *fusion, const struct measurement *m)
{
    size_t stride = padded(fusion->n);
    size_t count = m->present->count;

    for (size_t k = 0; k < count; k++) {
        size_t axis = m->present->axes[k];
        vector_copy(fusion->rows + k * stride, m->H + axis * stride, fusion->n);
        fusion->residuals[k] = m->y[axis];
        fusion->variances[k] = m->R[axis * padded(m->axes) + axis];

        if (!isfinite(m->y[axis])) {
            return &fault_measurement_domain;
        }
        if (!(fusion->variances[k] >= 0 && fusion->variances[k] < INFINITY)) {
            return fusion->variances[k] < 0 ? &fault_measurement_noise : &fault_measurement_domain;
        }
    }
    if (!vector_is_finite(fusion->rows, count * stride)) {
        return &fault_measurement_domain;
    }
    if (m->diagonal) {
        return NULL;
    }

    presence_select(fusion->R, m->present, m->R, m->axes);
    if (!ldl_factor(&fusion->ldl, fusion->R, count)) {
        return &fault_measurement_noise;
    }
    ldl_whiten(&fusion->ldl, fusion->rows, stride);
    ldl_whiten(&fusion->ldl, fusion->residuals, 1);
    clear_cancelled(fusion, m);
    for (size_t k = 0; k < count; k++) {
        fusion->variances[fusion->ldl.order[k]] = fusion->ldl.d[k];
    }
    return NULL;
}

/* z-scores compare each field with the prediction alone, so they come before any row is fused. */
static void score_fields(struct fusion *fusion, const struct gaussian *g,
                         const struct measurement *m, struct innovation *innovation)
{
    for (size_t k = 0; k < m->present->count; k++) {
        size_t axis = m->present->axes[k];
        double variance = gaussian_variance(g, fusion->f, m->H + axis * padded(fusion->n)) +
                          m->R[axis * padded(m->axes) + axis];
        if (variance < INFINITY) {
            innovation->y[axis] = m->y[axis];
            innovation->z[axis] = variance > 0 ? m->y[axis] / sqrt(variance) : NAN;
        }
    }
}

/* Whether h' P h is no more than the rounding error of computing it. */
static bool known_exactly(struct ud P, const double *f, const double *h)
{
    double rounding = 0;
    for (size_t j = 0; j < P.n; j++) {
        double magnitude = 0;
        for (size_t i = 0; i <= j; i++) {
            magnitude += fabs(P.U[j * padded(P.n) + i] * h[i]);
        }
        rounding += 1e-26 * P.D[j] * magnitude * magnitude;
    }
    return ud_variance(P, f) <= rounding;
}

static bool within_rounding(double residual, const struct gaussian *g, const struct measurement *m)
{
    double largest_value = 0;
    double largest_slope = 0;
    double largest_innovation = 0;

    for (size_t i = 0; i < g->size; i++) {
        largest_value = fmax(largest_value, fabs(gaussian_x(g)[i]));
    }
    for (size_t k = 0; k < m->present->count; k++) {
        size_t axis = m->present->axes[k];
        largest_innovation = fmax(largest_innovation, fabs(m->y[axis]));
        for (size_t i = 0; i < g->axes; i++) {
            largest_slope = fmax(largest_slope, fabs(m->H[axis * padded(g->axes) + i]));
        }
    }
    return fabs(residual) <= 1e-9 * (largest_slope * largest_value + largest_innovation);
}

/* The correction so far is gain y. Row k adds K (mixing_k' y - h' gain y). */
static void accumulate_gain(struct fusion *fusion, const struct measurement *m, size_t k,
                            double *gain)
{
    size_t stride = padded(fusion->n);
    size_t count = m->present->count;

    for (size_t i = 0; i < count; i++) {
        double *column = gain + m->present->axes[i] * stride;
        double explained = vector_dot(fusion->rows + k * stride, column, fusion->n);
        vector_add(column, fusion->mixing[k * padded(count) + i] - explained, fusion->K, fusion->n);
    }
}

static void start_gain(struct fusion *fusion, const struct measurement *m, double *gain)
{
    vector_zero(gain, m->axes * padded(fusion->n));
    matrix_identity(fusion->mixing, m->present->count);
    if (!m->diagonal) {
        ldl_whiten(&fusion->ldl, fusion->mixing, padded(m->present->count));
    }
}

/* Row by row, for unknown directions and exact measurements. */
static const struct fault *update_with_care(struct fusion *fusion, struct gaussian *g,
                                            struct gaussian_work *work, const struct measurement *m,
                                            struct innovation *innovation)
{
    score_fields(fusion, g, m, innovation);
    if (innovation->want_gain) {
        start_gain(fusion, m, innovation->gain);
    }

    struct ud P = gaussian_ud(g);
    struct product determinant = PRODUCT_OF_NOTHING;
    double nis = 0;
    vector_zero(fusion->correction, P.n);

    for (size_t k = 0; k < m->present->count; k++) {
        const double *h = fusion->rows + k * padded(P.n);
        double r = fusion->variances[k];
        double residual = fusion->residuals[k] - vector_dot(h, fusion->correction, P.n);
        ud_project(fusion->f, P, h);

        if (g->unknown > 0 && diffuse_is_seen(g, h)) {
            diffuse_resolve(g, work, fusion->K, h, r);
        } else if (r == 0 && known_exactly(P, fusion->f, h)) {
            if (!within_rounding(residual, g, m)) {
                return &contradiction;
            }
            continue;
        } else {
            double s = ud_update(P, fusion->K, fusion->f, r);
            vector_scale(fusion->K, 1 / s, fusion->K, P.n);
            product_multiply(&determinant, s);
            nis += residual * residual / s;
            innovation->dof++;
            if (g->unknown > 0) {
                diffuse_tidy(g, h);
            }
        }

        vector_add(fusion->correction, residual, fusion->K, P.n);
        if (innovation->want_gain) {
            accumulate_gain(fusion, m, k, innovation->gain);
        }
    }

    if (innovation->dof > 0) {
        double log_determinant = product_logarithm(determinant);
        innovation->nis = nis;
        innovation->loglik = -0.5 * ((double)innovation->dof * LOG_TWO_PI + log_determinant + nis);
    }
    return NULL;
}

static void update_by_kernel(struct fusion *fusion, struct gaussian *g, const struct measurement *m,
                             struct innovation *innovation)
{
    struct ud P = gaussian_ud(g);
    size_t count = m->present->count;
    size_t rows = padded(count);
    const struct sized_kernel *sized = kernel_for(P.n, count);

    for (size_t k = 0; k < rows; k++) {
        for (size_t j = 0; j < P.n; j++) {
            fusion->columns[j * rows + k] = k < count ? fusion->rows[k * padded(P.n) + j] : 0;
        }
        fusion->variances[k] = k < count ? fusion->variances[k] : 1;
    }
    if (!m->diagonal) {
        score_fields(fusion, g, m, innovation);
    }
    sized->condition(&P, &fusion->gains,
                     &(struct sensors){count, fusion->columns, fusion->variances},
                     fusion->kernel_work);

    for (size_t k = 0; k < count && m->diagonal; k++) {
        innovation->y[m->present->axes[k]] = fusion->residuals[k];
        innovation->z[m->present->axes[k]] = fusion->residuals[k] * fusion->gains.scales[k];
    }
    vector_zero(fusion->correction, P.n);
    innovation->dof = count;
    innovation->nis =
        sized->correct(P.n, fusion->correction, fusion->residuals, &fusion->gains, count);
    innovation->loglik = gains_peak_loglik(&fusion->gains, count) - innovation->nis / 2;

    if (innovation->want_gain) {
        start_gain(fusion, m, innovation->gain);
        for (size_t k = 0; k < count; k++) {
            vector_copy(fusion->K, fusion->gains.K + k * padded(P.n), P.n);
            accumulate_gain(fusion, m, k, innovation->gain);
        }
    }
}

const struct fault *fusion_update(struct fusion *fusion, struct gaussian *g,
                                  struct gaussian_work *work, const struct measurement *m,
                                  struct innovation *innovation)
{
    const struct fault *fault = fusion_whiten(fusion, m);
    if (fault != NULL) {
        return fault;
    }
    innovation_clear(innovation, m->axes);

    bool ordinary = g->unknown == 0 && m->present->count > 0;
    for (size_t k = 0; k < m->present->count; k++) {
        ordinary &= fusion->variances[k] >= KERNEL_LEAST_VARIANCE;
    }
    if (!ordinary) {
        return update_with_care(fusion, g, work, m, innovation);
    }
    update_by_kernel(fusion, g, m, innovation);
    return NULL;
}
