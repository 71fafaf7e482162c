/* The unscented Kalman filter, as a Kalman filter on a statistical linearisation.
 *
 * With L directions (the columns of U sqrt(D), then the model's noises) and c = alpha^2 (L +
 * kappa), the scaled sigma points lie at +-sqrt(c) along each. Measure their images from that of
 * the centre and let a_j and s_j be the odd and the even part of pair j. The usual sums then
 * regroup as
 *
 *     mean       = centre + m,   m = sum s_j / c
 *     covariance = sum a_j a_j' / c + sum (s_j - s)(s_j - s)' / c + (beta + alpha^2 kappa / L) m m'
 *
 * where s is the average of the s_j. The first term is a slope applied to P, and the others are
 * extra noise. No weight is negative, so the factored Kalman step applies as it is, with no
 * downdate that could fail. Points are drawn afresh for each update, after the process noise. */
#include <math.h>

#include "base/limits.h"
#include "filter/flow.h"
#include "filter/kalman.h"

enum { OPTION_ALPHA, OPTION_BETA, OPTION_KAPPA };

/* Radians. Points further out would wrap around and seem to come from the other side. */
static const double WIDEST_TURN = 2;

struct unscented {
    size_t stride;       /* between the values of a point */
    struct points sigma; /* the centre, then the pairs */
    double *w;
    double *spread; /* how far out each pair is, in units of its column of U or of its noise */
    double *offsets;
    double *images;
    struct flow flow;

    /* The result, with columns as long as the function has axes. */
    double *mean;
    double *slope;
    double *G;
    double *q;
    size_t noise_count;

    struct transition transition;
    double *shift;
    double *H;
    double *R;
};

static size_t direction_count(const struct filter *filter, const struct function *f)
{
    bool sampled_noise =
        f != &filter->model->dynamics || filter->model->dynamics_kind == DYNAMICS_NEXT;
    return filter->model->space.axes + (sampled_noise ? f->noise_count : 0);
}

static double spread_squared(const struct filter *filter, size_t L)
{
    double alpha = filter->options[OPTION_ALPHA];
    return alpha * alpha * ((double)L + filter->options[OPTION_KAPPA]);
}

static double shift_weight(const struct filter *filter, size_t L)
{
    double alpha = filter->options[OPTION_ALPHA];
    return filter->options[OPTION_BETA] + alpha * alpha * filter->options[OPTION_KAPPA] / (double)L;
}

static double limit_turn(const struct space *space, const double *u, double spread)
{
    for (const struct part *part = space->parts; part < space->parts + space->part_count; part++) {
        double turn = 0;
        for (size_t i = 0; i < part_axes(part) && part->kind != PART_NUMBER; i++) {
            turn += u[part->axis + i] * u[part->axis + i];
        }
        spread =
            spread * spread * turn > WIDEST_TURN * WIDEST_TURN ? WIDEST_TURN / sqrt(turn) : spread;
    }
    return spread;
}

static void draw_points(struct filter *filter, const struct gaussian *g, size_t L,
                        const double *noise_variances)
{
    struct unscented *u = filter->work;
    const struct space *space = &filter->model->space;
    struct ud P = gaussian_ud(g);
    double c = spread_squared(filter, L);

    u->sigma.count = 2 * L + 1;
    u->sigma.w = L > P.n ? u->w : NULL;
    vector_zero(u->offsets, P.n * u->stride);
    vector_zero(u->w, (L - P.n) * u->stride);

    for (size_t j = 0; j < P.n; j++) {
        const double *column = P.U + j * padded(P.n);
        u->spread[j] = sqrt(c * P.D[j]);
        u->spread[j] = space->curved ? limit_turn(space, column, u->spread[j]) : u->spread[j];

        for (size_t i = 0; i <= j; i++) {
            u->offsets[i * u->stride + 2 * j + 1] = u->spread[j] * column[i];
            u->offsets[i * u->stride + 2 * j + 2] = -u->spread[j] * column[i];
        }
    }
    for (size_t j = P.n; j < L; j++) {
        u->spread[j] = sqrt(c * noise_variances[j - P.n]);
        u->w[(j - P.n) * u->stride + 2 * j + 1] = u->spread[j];
        u->w[(j - P.n) * u->stride + 2 * j + 2] = -u->spread[j];
    }

    for (size_t i = 0; i < space->size; i++) {
        double x = gaussian_x(g)[i];
        for (size_t p = 0; p < u->sigma.count; p += PACK) {
            PACK_AT(u->sigma.x, i * u->stride + p) = (pack){x, x, x, x};
        }
    }
    space_move(space, u->sigma.x, u->offsets, u->stride, u->sigma.count);
}

static double *add_noise_column(struct unscented *u, size_t m, double weight)
{
    double *column = u->G + u->noise_count * padded(m);
    u->q[u->noise_count++] = weight;
    return column;
}

/* column = scale (first + sign second), for the offsets of pair j. It is written by halves of
 * packs, because reading a vector that was written value by value stalls the processor. */
static inline void combine_pair(double *column, const struct unscented *u, size_t j, size_t m,
                                double sign, double scale)
{
    for (size_t i = 0; i < padded(m); i += 2) {
        const double *upper = u->offsets + i * u->stride + 2 * j + 1;
        const double *lower = upper + u->stride;
        HALF_AT(column, i) = (half_pack){i < m ? scale * (upper[0] + sign * upper[1]) : 0,
                                         i + 1 < m ? scale * (lower[0] + sign * lower[1]) : 0};
    }
}

/* The odd parts give the slope times U, and the columns for the model's noises. */
static void fit_slope(struct unscented *u, struct ud P, size_t L, size_t m,
                      const double *noise_variances)
{
    size_t stride = padded(m);

    for (size_t j = 0; j < L; j++) {
        double *column =
            j < P.n ? u->slope + j * stride : add_noise_column(u, m, noise_variances[j - P.n]);
        combine_pair(column, u, j, m, -1, u->spread[j] > 0 ? 0.5 / u->spread[j] : 0);

        for (size_t k = 0; j < P.n && k < j; k++) {
            vector_add(column, -P.U[j * padded(P.n) + k], u->slope + k * stride, m);
        }
    }
}

/* The even parts give the shift of the mean, and the noise that stands for curvature. */
static void fit_curvature(struct filter *filter, size_t L, size_t m)
{
    struct unscented *u = filter->work;
    double c = spread_squared(filter, L);
    double *first = u->G + u->noise_count * padded(m);
    vector_zero(u->shift, m);

    for (size_t j = 0; j < L; j++) {
        double *s = add_noise_column(u, m, 1 / c);
        combine_pair(s, u, j, m, 1, 0.5);
        vector_add(u->shift, 1 / c, s, m);
    }
    for (size_t j = 0; j < L; j++) {
        vector_add(first + j * padded(m), -c / (double)L, u->shift, m);
    }
    vector_copy(add_noise_column(u, m, shift_weight(filter, L)), u->shift, m);
}

/* From the images of the points to mean, slope and noise. */
static void fit(struct filter *filter, const struct gaussian *g, const struct function *f,
                const double *images, const double *noise_variances)
{
    struct unscented *u = filter->work;
    size_t L = direction_count(filter, f);

    vector_zero(u->mean, f->space.size);
    for (size_t i = 0; i < f->space.size; i++) {
        u->mean[i] = images[i * u->stride];
    }
    space_offsets(&f->space, u->offsets, images, u->mean, u->stride, u->sigma.count);

    u->noise_count = 0;
    fit_slope(u, gaussian_ud(g), L, f->space.axes, noise_variances);
    fit_curvature(filter, L, f->space.axes);
    space_move(&f->space, u->mean, u->shift, 1, 1);
}

/* The transform is exact for a linear function, and cannot sample what is unknown. */
static bool needs_points(const struct function *f, const struct gaussian *g)
{
    return !f->linear && g->unknown == 0;
}

/* Continuous noise enters all along the step, so its covariance is integrated about the mean. */
static const struct fault *move_points(struct filter *filter, const struct gaussian *g,
                                       const struct step *step)
{
    struct unscented *u = filter->work;
    struct dynamics *dynamics = &filter->dynamics;
    const struct function *f = &filter->model->dynamics;
    bool next = filter->model->dynamics_kind == DYNAMICS_NEXT;

    const struct fault *fault = (next ? dynamics_noise : dynamics_linearize)(
        dynamics, gaussian_x(g), step->inputs, step->dt);
    if (fault != NULL) {
        return fault;
    }

    draw_points(filter, g, direction_count(filter, f), dynamics->transition.q);
    if (next) {
        evaluator_run_points(&filter->evaluator, f, &f->value, &u->sigma, u->images, u->stride);
    } else if (!flow_run(&u->flow, &u->sigma, step->dt, LIMIT_INTEGRATION_STEPS)) {
        return &fault_integration;
    }
    fit(filter, g, f, next ? u->images : u->sigma.x, dynamics->transition.q);
    return vector_is_finite(u->mean, g->size) ? NULL : &fault_dynamics_domain;
}

static const struct fault *linearize(struct filter *filter, const struct transition **transition,
                                     const struct gaussian *g, const struct step *step)
{
    struct unscented *u = filter->work;
    const struct function *f = &filter->model->dynamics;
    if (!needs_points(f, g)) {
        return kalman_linearize(filter, transition, g, step);
    }

    const struct fault *fault = move_points(filter, g, step);
    if (fault != NULL) {
        return fault;
    }

    const struct transition *additive = &filter->dynamics.transition;
    for (size_t k = direction_count(filter, f) - g->axes; k < additive->noise_count; k++) {
        vector_copy(add_noise_column(u, g->axes, additive->q[k]), additive->G + k * padded(g->axes),
                    g->axes);
    }
    u->transition = (struct transition){u->mean, u->slope, u->G, u->q, u->noise_count};
    *transition = &u->transition;
    return NULL;
}

static const struct fault *predict(struct filter *filter, struct gaussian *g,
                                   const struct step *step)
{
    if (filter->model->dynamics_kind == DYNAMICS_NONE) {
        return NULL;
    }

    const struct transition *transition = NULL;
    const struct fault *fault = linearize(filter, &transition, g, step);
    if (fault == NULL) {
        gaussian_predict(g, &filter->algebra, transition);
    }
    return fault;
}

static const struct fault *update(struct filter *filter, struct gaussian *g,
                                  const struct step *step)
{
    struct unscented *u = filter->work;
    const struct function *f = &step->channel->measure;
    if (!needs_points(f, g)) {
        return kalman_update(filter, g, step);
    }

    size_t m = f->space.axes;
    struct observation *o = filter_observation(filter, step->channel);
    const double *noise_variances = o->noise + m * padded(m);

    /* The noise is checked on its own, since the curvature could hide a negative variance. */
    observation_linearize(o, gaussian_x(g), step->givens);
    for (size_t k = 0; k < filter->present.count; k++) {
        if (o->R[filter->present.axes[k] * (padded(m) + 1)] < 0) {
            return &fault_measurement_noise;
        }
    }

    draw_points(filter, g, direction_count(filter, f), noise_variances);
    evaluator_run_points(&filter->evaluator, f, &f->value, &u->sigma, u->images, u->stride);
    fit(filter, g, f, u->images, noise_variances);

    vector_copy(u->R, o->noise, m * padded(m));
    matrix_add_outer(u->R, u->G, u->q, m, u->noise_count);
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < g->axes; j++) {
            u->H[i * padded(g->axes) + j] = u->slope[j * padded(m) + i];
        }
    }
    space_offsets(&f->space, o->y, step->z, u->mean, 1, 1);

    struct measurement measurement = {m, &filter->present, o->y, u->H, u->R, m == 1};
    return kalman_fuse(filter, g, &measurement, &filter->innovation);
}

static bool check_parameters(struct filter *filter, const struct function *f, struct error *err)
{
    size_t L = direction_count(filter, f);
    if (!(spread_squared(filter, L) > 0)) {
        return estimator_refuse(filter, err, "needs `kappa` above -%zu for this model", L);
    }
    if (shift_weight(filter, L) < 0) {
        return estimator_refuse(filter, err,
                                "needs beta + alpha^2 kappa / %zu to be at least 0, "
                                "or variances could come out negative; raise `beta` or `kappa`",
                                L);
    }
    return true;
}

static bool setup(struct filter *filter, struct error *err)
{
    const struct model *model = filter->model;
    struct arena *arena = &filter->arena;
    size_t n = model->space.axes;
    size_t L = n;

    for (size_t i = 0; i <= model->channel_count; i++) {
        const struct function *f =
            i < model->channel_count ? &model->channels[i].measure : &model->dynamics;
        if (!check_parameters(filter, f, err)) {
            return false;
        }
        L = n + f->noise_count > L ? n + f->noise_count : L;
    }

    struct unscented *u = filter->work = arena_array(arena, struct unscented, 1);
    if (u == NULL) {
        return fail_memory(err);
    }
    size_t count = 2 * L + 1;
    size_t rows = filter->most_rows;
    size_t values = 2 * rows; /* a rotation has more values than axes */
    *u = (struct unscented){
        .stride = padded(count),
        .sigma = {matrix_new(arena, count, values), padded(count), .w_stride = padded(count)},
        .w = matrix_new(arena, count, L - n),
        .spread = vector_new(arena, L),
        .offsets = matrix_new(arena, count, padded(rows)),
        .images = matrix_new(arena, count, values),
        .mean = vector_new(arena, values),
        .slope = matrix_new(arena, rows, n),
        .G = matrix_new(arena, rows, count),
        .q = vector_new(arena, count),
        .shift = vector_new(arena, rows),
        .H = matrix_new(arena, n, rows),
        .R = matrix_new(arena, rows, rows),
    };
    evaluator_add_lanes(&filter->evaluator, arena);
    if (model->dynamics_kind != DYNAMICS_NEXT) {
        flow_init(&u->flow, arena, &filter->evaluator, count, 1e-9);
    }
    filter->step_cost_ns *= 4 + (double)count / 4;
    return true;
}

const struct estimator estimator_ukf = {
    .name = "ukf",
    .options =
        {
            [OPTION_ALPHA] = {"alpha", 1, 1e-4, 10, false},
            [OPTION_BETA] = {"beta", 2, -1000, 1000, false},
            [OPTION_KAPPA] = {"kappa", 0, -1000, 1000, false},
        },
    .setup = setup,
    .predict = predict,
    .update = update,
    .linearize = linearize,
};
