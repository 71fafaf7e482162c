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
#include "math/bulk.h"

enum { OPTION_ALPHA, OPTION_BETA, OPTION_KAPPA };

/* Radians. Points further out would wrap around and seem to come from the other side. */
static const double WIDEST_TURN = 2;

/* Points and everything that follows from them are kept by rows, with a lane for each point. The
 * first half of the lanes has the centre and then a point along each direction. The second half
 * has the centre and the points opposite. Spare lanes hold the centre too. */
struct unscented {
    size_t stride; /* between rows: both halves, and then lanes for additive noise */
    size_t half;
    struct points sigma;
    double *images;
    double *spreads; /* by direction: how far out, in units of its column of U or of its noise */
    double *inverse_spreads; /* by lane */
    struct flow flow;

    /* The result is the mean, and the covariance E diag(weights) E'. In E, the odd parts take the
     * place of the first half, and m and the even parts that of the second. Until then it holds the
     * points' offsets and noises. */
    double *mean;
    double *E;
    double *weights;
    size_t width; /* lanes in use */

    double *shift;
    double *row;
    double *H;
    double *R;
    struct transition transition;
    double *F;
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

/* Brings the pair along each column of U in, until it turns no angle or rotation too far. */
static void limit_turns(double *spreads, const struct part *part, struct ud P)
{
    for (size_t j = part->axis; j < P.n; j++) {
        const double *u = P.U + j * padded(P.n) + part->axis;
        double turn =
            part->kind == PART_ANGLE ? u[0] * u[0] : u[0] * u[0] + u[1] * u[1] + u[2] * u[2];
        if (spreads[j] * spreads[j] * turn > WIDEST_TURN * WIDEST_TURN) {
            spreads[j] = WIDEST_TURN / sqrt(turn);
        }
    }
}

/* Weighs the lanes, and finds how far out each pair lies. */
static void space_pairs(struct filter *filter, struct ud P, size_t L, const double *noise_variances)
{
    struct unscented *u = filter->work;
    const struct space *space = &filter->model->space;
    double c = spread_squared(filter, L);
    double *even_weights = u->weights + u->half;

    bulk->fill(u->weights, 0, u->stride);
    even_weights[0] = shift_weight(filter, L);
    for (size_t j = 0; j < L; j++) {
        double variance = j < P.n ? P.D[j] : noise_variances[j - P.n];
        u->weights[j + 1] = variance;
        even_weights[j + 1] = 1 / c;
        u->spreads[j] = sqrt(c * variance);
    }

    for (const struct part *part = space->parts; part < space->parts + space->part_count; part++) {
        if (part->kind != PART_NUMBER) {
            limit_turns(u->spreads, part, P);
        }
    }
    for (size_t j = 0; j < L; j++) {
        u->inverse_spreads[j + 1] = u->spreads[j] > 0 ? 1 / u->spreads[j] : 0;
    }
}

static void draw_points(struct filter *filter, const struct gaussian *g, size_t L,
                        const double *noise_variances)
{
    struct unscented *u = filter->work;
    const struct space *space = &filter->model->space;
    struct ud P = gaussian_ud(g);
    size_t stride = u->stride;
    size_t half = u->half = padded(L + 1);

    u->sigma.count = 2 * half;
    u->sigma.w = L > P.n ? u->E + P.n * stride : NULL;
    bulk->fill(u->E, 0, L * stride);
    space_pairs(filter, P, L, noise_variances);

    for (size_t j = 0; j < L; j++) {
        for (size_t i = j < P.n ? 0 : j; i <= j; i++) {
            double *pair = u->E + i * stride + j + 1;
            pair[0] = i < j ? u->spreads[j] * P.U[j * padded(P.n) + i] : u->spreads[j];
            pair[half] = -pair[0];
        }
    }

    for (size_t i = 0; i < space->size; i++) {
        bulk->fill(u->sigma.x + i * stride, gaussian_x(g)[i], 2 * half);
    }
    space_move(space, u->sigma.x, u->E, stride, 2 * half);
}

/* Turns a row of offsets into odd and even parts, and returns their m. */
static double split_row(const struct unscented *u, double *row, size_t L, double c)
{
    double *odd = row;
    double *even = row + u->half;
    half_pack sums = {0};

    for (size_t p = 0; p < u->half; p += PACK / 2) {
        half_pack along = HALF_AT(odd, p) / 2;
        half_pack against = HALF_AT(even, p) / 2;
        HALF_AT(odd, p) = (along - against) * HALF_AT(u->inverse_spreads, p);
        sums += HALF_AT(even, p) = along + against;
    }

    double sum = sums[0] + sums[1];
    double average = sum / (double)L;
    for (size_t p = 0; p < u->half; p += PACK / 2) {
        HALF_AT(even, p) -= average;
    }
    return even[0] = sum / c;
}

/* From the images of the points to the result. */
static void fit(struct filter *filter, const struct function *f, const double *images)
{
    struct unscented *u = filter->work;
    size_t L = direction_count(filter, f);
    double c = spread_squared(filter, L);

    vector_zero(u->mean, f->space.size);
    for (size_t i = 0; i < f->space.size; i++) {
        u->mean[i] = images[i * u->stride];
    }
    space_offsets(&f->space, u->E, images, u->mean, u->stride, u->sigma.count);

    for (size_t i = 0; i < f->space.axes; i++) {
        u->shift[i] = split_row(u, u->E + i * u->stride, L, c);
    }
    space_move(&f->space, u->mean, u->shift, 1, 1);
}

/* The odd parts along the columns of U are the slope times U. This solves for row i of the slope,
 * and leaves the rest of the result to stand for noise. */
static void take_slope(double *slope, size_t step, struct unscented *u, size_t i, struct ud P)
{
    const double *odd = u->E + i * u->stride + 1;
    for (size_t j = 0; j < P.n; j++) {
        double value = odd[j];
        for (size_t k = 0; k < j; k++) {
            value -= P.U[j * padded(P.n) + k] * slope[k * step];
        }
        slope[j * step] = value;
        u->weights[j + 1] = 0;
    }
}

/* The transform is exact for a linear function, and cannot sample what is unknown. */
static bool needs_points(const struct function *f, const struct gaussian *g)
{
    return !f->linear && g->unknown == 0;
}

/* The transition's columns from `first` on become further lanes of the result. */
static void add_additive_noise(struct unscented *u, const struct transition *noise, size_t first,
                               size_t n)
{
    size_t count = noise->noise_count - first;
    double *lanes = u->E + 2 * u->half;
    u->width = 2 * u->half + count;

    for (size_t k = 0; k < count; k++) {
        for (size_t i = 0; i < n; i++) {
            lanes[i * u->stride + k] = noise->G[(first + k) * padded(n) + i];
        }
        u->weights[2 * u->half + k] = noise->q[first + k];
    }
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
    fit(filter, f, next ? u->images : u->sigma.x);
    add_additive_noise(u, &dynamics->transition, direction_count(filter, f) - g->axes, g->axes);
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

    size_t n = g->axes;
    struct transition *move = &u->transition;
    for (size_t i = 0; i < n; i++) {
        take_slope(u->F + i, padded(n), u, i, gaussian_ud(g));
    }

    move->noise_count = 0;
    for (size_t p = 0; p < u->width; p++) {
        for (size_t i = 0; i < n && u->weights[p] > 0; i++) {
            move->G[move->noise_count * padded(n) + i] = u->E[i * u->stride + p];
        }
        if (u->weights[p] > 0) {
            move->q[move->noise_count++] = u->weights[p];
        }
    }
    *transition = move;
    return NULL;
}

static const struct fault *predict(struct filter *filter, struct gaussian *g,
                                   const struct step *step)
{
    struct unscented *u = filter->work;
    if (!needs_points(&filter->model->dynamics, g)) {
        return kalman_predict(filter, g, step);
    }

    const struct fault *fault = move_points(filter, g, step);
    if (fault == NULL) {
        vector_copy(gaussian_x(g), u->mean, g->size);
        kernel->factor_rows(gaussian_ud(g), u->E, u->stride, u->weights, u->width, u->row);
    }
    return fault;
}

/* R = the additive noise + E diag(weights) E' */
static void total_noise(struct unscented *u, const double *additive, size_t m)
{
    for (size_t j = 0; j < m; j++) {
        for (size_t p = 0; p < 2 * u->half; p += PACK / 2) {
            HALF_AT(u->row, p) = HALF_AT(u->weights, p) * HALF_AT(u->E, j * u->stride + p);
        }
        for (size_t i = 0; i <= j; i++) {
            u->R[i * padded(m) + j] = u->R[j * padded(m) + i] =
                additive[j * padded(m) + i] + vector_dot(u->row, u->E + i * u->stride, 2 * u->half);
        }
    }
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
    observation_find_noise(o, gaussian_x(g), step->givens);
    for (size_t k = 0; k < filter->present.count; k++) {
        if (o->R[filter->present.axes[k] * (padded(m) + 1)] < 0) {
            return &fault_measurement_noise;
        }
    }

    draw_points(filter, g, direction_count(filter, f), noise_variances);
    evaluator_run_points(&filter->evaluator, f, &f->value, &u->sigma, u->images, u->stride);
    fit(filter, f, u->images);

    for (size_t i = 0; i < m; i++) {
        take_slope(u->H + i * padded(g->axes), 1, u, i, gaussian_ud(g));
    }
    total_noise(u, o->noise, m);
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
    size_t count = 2 * padded(L + 1);
    size_t stride = count + padded(n);
    size_t rows = filter->most_rows;
    size_t values = 2 * rows; /* a rotation has more values than axes */
    *u = (struct unscented){
        .stride = stride,
        .sigma = {matrix_new(arena, stride, values), stride, .w_stride = stride},
        .images = matrix_new(arena, stride, values),
        .spreads = vector_new(arena, L),
        .inverse_spreads = vector_new(arena, stride),
        .mean = vector_new(arena, values),
        .E = matrix_new(arena, stride, L > rows ? L : rows),
        .weights = vector_new(arena, stride),
        .shift = vector_new(arena, rows),
        .row = vector_new(arena, stride),
        .H = matrix_new(arena, n, rows),
        .R = matrix_new(arena, rows, rows),
        .F = matrix_new(arena, n, n),
    };
    u->transition = (struct transition){u->mean, u->F, matrix_new(arena, n, stride),
                                        vector_new(arena, stride), 0};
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
