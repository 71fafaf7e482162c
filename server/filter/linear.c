#include "filter/linear.h"

#include <float.h>
#include <math.h>

#include "filter/estimator.h"

/* A change of the covariance by less than this share of it is rounding. */
static const double SETTLED = 1e-14;

struct linear_channel {
    bool usable;
    struct linear_mean model;
    const struct sized_kernel *kernel;

    /* The covariance (D, then U) that was last found to be settled, and what goes with it. */
    double *settled;
    double settled_dt;
    struct gains settled_gains;
    double settled_peak;
};

struct linear {
    size_t n;
    size_t covariance_size;
    bool timeless; /* the matrices do not even depend on dt */

    /* The dynamics over this dt. */
    double dt;
    double *F;
    double *c;
    struct ud Q;

    struct linear_channel *channels;
    struct ud before; /* the covariance at the start of a step */
    struct gains gains;
    double *x;
    double *work;
};

static bool is_constant(const struct function *f)
{
    return f->linear && f->fixed && !f->space.curved && !(f->value.uses & USES_GIVEN);
}

static struct ud ud_new(struct arena *arena, size_t n)
{
    double *D = matrix_new(arena, n, n + 1);
    return (struct ud){n, D != NULL ? D + padded(n) : NULL, D};
}

static void init_channel(struct filter *filter, struct linear_channel *own, struct observation *o)
{
    const struct linear *linear = filter->linear;
    struct arena *arena = &filter->arena;
    const struct function *f = &o->channel->measure;
    size_t n = linear->n;
    size_t m = f->space.axes;
    if (m == 0 || !is_constant(f) || !f->diagonal || o->channel->given_count > 0) {
        return;
    }

    double *H = matrix_new(arena, m, n);
    double *r = vector_new(arena, m);
    double *d = vector_new(arena, m);
    *own = (struct linear_channel){
        .usable = true,
        .model = {linear->F, linear->c, {m, H, r}, d},
        .kernel = kernel_for(n, m),
        .settled = matrix_new(arena, n, n + 1),
        .settled_dt = NAN,
    };
    gains_init(&own->settled_gains, arena, n, m);
    if (arena->failed) {
        return;
    }

    observation_linearize(o, filter->dynamics.zero,
                          filter->evaluator.registers + filter->model->given_register);
    for (size_t i = 0; i < padded(m); i++) {
        for (size_t j = 0; j < n && i < m; j++) {
            H[j * padded(m) + i] = o->H[i * padded(n) + j];
        }
        r[i] = i < m ? o->R[i * padded(m) + i] : 1;
        d[i] = o->h[i];
        own->usable &= r[i] >= KERNEL_LEAST_VARIANCE;
    }
}

void linear_init(struct filter *filter)
{
    const struct model *model = filter->model;
    const struct function *f = &model->dynamics;
    struct arena *arena = &filter->arena;
    size_t n = model->space.axes;
    if (filter->estimator->linearize == NULL || model->dynamics_kind == DYNAMICS_NONE ||
        !is_constant(f)) {
        return;
    }

    struct linear *linear = filter->linear = arena_array(arena, struct linear, 1);
    if (linear == NULL) {
        return;
    }
    *linear = (struct linear){
        .n = n,
        .covariance_size = (n + 1) * padded(n),
        .timeless = model->dynamics_kind == DYNAMICS_NEXT &&
                    !((f->value.uses | f->slopes.uses | f->noise.uses) & USES_DT),
        .dt = NAN,
        .F = matrix_new(arena, n, n),
        .c = vector_new(arena, n),
        .Q = ud_new(arena, n),
        .channels = arena_array(arena, struct linear_channel, model->channel_count),
        .before = ud_new(arena, n),
        .x = vector_new(arena, n),
        .work = vector_new(arena, 2 * (n + 1) * (padded(filter->most_rows) + 2)),
    };
    gains_init(&linear->gains, arena, n, filter->most_rows);

    for (size_t i = 0; i < model->channel_count && !arena->failed; i++) {
        init_channel(filter, &linear->channels[i], &filter->observations[i]);
    }
}

__attribute__((noinline)) static bool prepare_dynamics(struct filter *filter, double dt)
{
    struct linear *linear = filter->linear;
    const struct transition *move = &filter->dynamics.transition;
    const double *givens = filter->evaluator.registers + filter->model->given_register; /* unused */
    size_t stride = padded(linear->n);

    if (dynamics_linearize(&filter->dynamics, filter->dynamics.zero, givens, dt) != NULL) {
        return false;
    }
    vector_copy(linear->F, move->F, linear->n * stride);
    vector_copy(linear->c, move->x, linear->n);
    vector_copy(filter->algebra.W, move->G, move->noise_count * stride);
    ud_from_columns(linear->Q, filter->algebra.W, move->q, move->noise_count,
                    filter->algebra.scratch);
    linear->dt = dt;
    return true;
}

static inline bool has_dynamics(struct filter *filter, const struct gaussian *g, double dt)
{
    const struct linear *linear = filter->linear;
    double key = linear->timeless ? 1 : dt;
    return dt > 0 && g->unknown == 0 && (key == linear->dt || prepare_dynamics(filter, key));
}

bool linear_predict(struct filter *filter, struct gaussian *g, double dt)
{
    struct linear *linear = filter->linear;
    struct ud P = gaussian_ud(g);
    if (!has_dynamics(filter, g, dt)) {
        return false;
    }

    kernel_for(P.n, 0)->predict(P.n, &P, linear->F, &linear->Q, linear->work);
    vector_combine(linear->x, linear->F, gaussian_x(g), P.n, P.n, padded(P.n));
    vector_copy(gaussian_x(g), linear->c, P.n);
    vector_add(gaussian_x(g), 1, linear->x, P.n);
    return true;
}

/* Each column of U is compared by what it adds to the variance of its row. */
static bool has_settled(struct ud old, struct ud new, double *variances)
{
    for (size_t j = 0; j < old.n; j++) {
        if (!(fabs(new.D[j] - old.D[j]) <= SETTLED * old.D[j])) {
            return false;
        }
    }

    ud_diagonal(variances, old);
    bool settled = true;
    for (size_t j = 1; j < old.n; j++) {
        for (size_t i = 0; i < j; i++) {
            double change = new.U[j * padded(old.n) + i] - old.U[j * padded(old.n) + i];
            settled &= change * change * old.D[j] <= SETTLED * SETTLED * variances[i];
        }
    }
    return settled;
}

__attribute__((noinline)) static void write_gain(const struct linear_channel *own,
                                                 const struct gains *gains, size_t n, double *gain,
                                                 double *unit)
{
    size_t m = own->model.sensors.m;
    vector_zero(gain, m * padded(n));
    for (size_t i = 0; i < m; i++) {
        vector_zero(unit, m);
        unit[i] = 1;
        own->kernel->correct(n, gain + i * padded(n), unit, gains, m);
    }
}

/* Moves the mean, unless the sample is missing a field, overflows or lies beyond the gate. */
__attribute__((always_inline)) static inline bool advance(struct filter *filter, struct gaussian *g,
                                                          const struct step *step,
                                                          const struct linear_channel *own,
                                                          const struct gains *gains, double peak)
{
    struct linear *linear = filter->linear;
    struct innovation *innovation = &filter->innovation;
    size_t m = own->model.sensors.m;
    const double *gate = step->ungated ? NULL : step->channel->gate;

    double nis =
        own->kernel->advance(linear->n, gaussian_x(g), innovation->y, innovation->z, step->z,
                             &own->model, gains, gate != NULL ? gate[m] : DBL_MAX);
    if (isnan(nis)) {
        return false;
    }

    innovation->nis = nis;
    innovation->loglik = peak - nis / 2;
    innovation->dof = filter->present.count = m;
    for (size_t i = 0; i < m; i++) {
        filter->present.axes[i] = i;
    }
    if (step->want_gain) {
        write_gain(own, gains, linear->n, innovation->gain, linear->work);
    }
    return true;
}

__attribute__((noinline)) static bool recompute(struct filter *filter, struct gaussian *g,
                                                const struct step *step, struct linear_channel *own)
{
    struct linear *linear = filter->linear;
    struct ud P = gaussian_ud(g);
    size_t m = own->model.sensors.m;

    own->kernel->copy(P.n, linear->before.D, P.D);
    own->kernel->predict(P.n, &P, linear->F, &linear->Q, linear->work);
    bool finite =
        own->kernel->condition(P.n, &P, &linear->gains, &own->model.sensors, linear->work);
    double peak = gains_peak_loglik(&linear->gains, m);

    if (!finite || !advance(filter, g, step, own, &linear->gains, peak)) {
        own->kernel->copy(P.n, P.D, linear->before.D);
        return false;
    }
    if (filter->never_settles || !has_settled(linear->before, P, linear->work)) {
        return true;
    }

    own->kernel->copy(P.n, P.D, linear->before.D);
    own->kernel->copy(P.n, own->settled, P.D);
    gains_copy(&own->settled_gains, &linear->gains, P.n, m);
    own->settled_dt = linear->dt;
    own->settled_peak = peak;
    return true;
}

bool linear_step(struct filter *filter, struct gaussian *g, const struct step *step)
{
    struct linear *linear = filter->linear;
    if (step->channel == NULL || (step->may_init && step->channel->has_init)) {
        return false;
    }
    struct linear_channel *own = &linear->channels[step->channel - filter->model->channels];
    if (!own->usable || !has_dynamics(filter, g, step->dt)) {
        return false;
    }

    if (own->settled_dt == linear->dt &&
        memcmp(own->settled, gaussian_ud(g).D, linear->covariance_size * sizeof(double)) == 0) {
        return advance(filter, g, step, own, &own->settled_gains, own->settled_peak);
    }
    return recompute(filter, g, step, own);
}
