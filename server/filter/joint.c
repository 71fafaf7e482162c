#include "filter/joint.h"

#include <math.h>

/* Above all that steps can add up to, and still safe to square. */
static const double LARGEST_STORED = 1e100;

/* An input is held, so one that overflowed the next prediction would fail all later samples. */
static const double LARGEST_INPUT = 1e6;

static const struct fault absurd_input = {
    SAMPLE_INVALID, "an input is beyond a million, which no vehicle reads in SI units"};

static bool has_fields(const struct model *model, const struct channel *channel,
                       const char *const fields[2])
{
    return channel->field_count == 2 &&
           channel->fields[0] == names_find(&model->fields, fields[0]) &&
           channel->fields[1] == names_find(&model->fields, fields[1]) &&
           channel->given_count > 0 && channel->givens[0] == names_find(&model->givens, "id");
}

static const char *find_objection(const struct model *model, const struct channel *channel)
{
    if (model->diffuse_count > 0) {
        return "needs a finite `var` for every state; 0 makes the start the map's origin";
    }
    if (!channel->measure.diagonal) {
        return "needs the two fields to have independent noise: a diagonal `R`";
    }
    for (size_t i = 0; i < model->channel_count; i++) {
        if (model->channels[i].has_init) {
            return "takes no `init` in a channel; give the starting pose in `state`";
        }
    }
    return NULL;
}

const struct channel *joint_check_model(const struct filter *filter, const char *const fields[2],
                                        struct error *err)
{
    const struct model *model = filter->model;
    const struct channel *channel = NULL;
    size_t measuring = 0;
    for (size_t i = 0; i < model->channel_count; i++) {
        if (model->channels[i].field_count > 0) {
            channel = &model->channels[i];
            measuring++;
        }
    }

    if (measuring != 1 || !has_fields(model, channel, fields)) {
        estimator_refuse(filter, err,
                         "needs exactly one channel that measures, with the fields `%s` and `%s` "
                         "and `id` as its first given; start from `preset: %s`",
                         fields[0], fields[1], filter->estimator->name);
        return NULL;
    }
    const char *objection = find_objection(model, channel);
    if (objection != NULL) {
        estimator_refuse(filter, err, "%s", objection);
        return NULL;
    }
    return channel;
}

static size_t leading_bytes(const struct gaussian *state)
{
    return gaussian_bytes(state) + padded(state->size) * sizeof(double);
}

void joint_init(struct joint *joint, struct filter *filter, size_t most_fixed, size_t most_added,
                joint_restate *restate)
{
    struct arena *arena = &filter->arena;
    size_t axes = filter->prior->axes;
    size_t capacity = most_fixed + axes;
    size_t most_noises = filter->model->dynamics.noise_count + axes;

    *joint = (struct joint){
        .filter = filter,
        .axes = axes,
        .capacity = capacity,
        .restate = restate,
        .change.T = matrix_new(arena, axes, most_added + axes),
        .change.N = matrix_new(arena, most_noises, most_added + axes),
        .f = vector_new(arena, capacity),
        .b = vector_new(arena, capacity),
        .correction = vector_new(arena, capacity),
        .saved = arena_take(arena, leading_bytes(filter->prior)),
        .saved_rows = matrix_new(arena, capacity, axes),
    };
    root_work_init(&joint->algebra, arena, capacity, most_added + axes, most_noises);
    filter->state_bytes = leading_bytes(filter->prior) + root_bytes(capacity);
}

struct root_change *joint_begin_change(struct joint *joint, size_t count, size_t noise_count)
{
    struct root_change *change = &joint->change;
    change->old_count = joint->axes;
    change->count = count + joint->axes;
    change->noise_count = noise_count;

    vector_zero(change->T, count * padded(joint->axes));
    matrix_identity(change->T + count * padded(joint->axes), joint->axes);
    vector_zero(change->N, change->count * padded(noise_count));
    return change;
}

const struct fault *joint_apply_change(struct joint *joint, struct gaussian *state)
{
    if (!root_change_last(joint_root(state), &joint->algebra, &joint->change, JOINT_LARGEST)) {
        return &fault_overflow;
    }
    root_last_marginal(gaussian_ud(state), joint_root(state), &joint->algebra);
    return NULL;
}

/* N = G sqrt(diag(q)) */
static void set_noise(struct root_change *change, const double *G, const double *q)
{
    for (size_t k = 0; k < change->noise_count; k++) {
        double deviation = sqrt(q[k]);
        for (size_t i = 0; i < change->count; i++) {
            change->N[i * padded(change->noise_count) + k] =
                deviation * G[k * padded(change->count) + i];
        }
    }
}

void joint_start(struct joint *joint, struct gaussian *state)
{
    struct ud P = gaussian_ud(state);
    struct root *root = joint_root(state);
    root->n = P.n;
    vector_copy(joint_first(state), gaussian_x(state), state->size);

    set_noise(joint_begin_change(joint, 0, P.n), P.U, P.D);
    root_change_last(root, &joint->algebra, &joint->change, INFINITY);
}

static bool is_within(const double *values, size_t count, double largest)
{
    bool within = true;
    for (size_t i = 0; i < count; i++) {
        within &= fabs(values[i]) <= largest;
    }
    return within;
}

static const struct fault *move_vehicle(struct joint *joint, struct gaussian *state,
                                        const struct step *step)
{
    struct dynamics *dynamics = &joint->filter->dynamics;
    const struct transition *transition = &dynamics->transition;
    const double *x = gaussian_x(state);

    const struct fault *fault = dynamics_linearize(dynamics, x, step->inputs, step->dt);
    if (fault != NULL) {
        return fault;
    }
    if (!is_within(transition->x, state->size, JOINT_LARGEST)) {
        return &fault_overflow;
    }

    struct root_change *change = joint_begin_change(joint, 0, transition->noise_count);
    matrix_transpose(change->T, transition->F, joint->axes);
    for (size_t i = 0; joint->restate != NULL && i < joint->axes; i++) {
        joint->restate(change->T + i * padded(joint->axes), x, joint_first(state));
    }
    set_noise(change, transition->G, transition->q);

    if (!root_change_last(joint_root(state), &joint->algebra, change, JOINT_LARGEST)) {
        return &fault_overflow;
    }

    /* The marginal takes the same step, which is cheaper than finding it again. */
    struct filter *filter = joint->filter;
    struct transition restated = *transition;
    restated.F = filter->dense;
    matrix_transpose(filter->dense, change->T, joint->axes);
    gaussian_predict(state, &filter->algebra, &restated);
    vector_copy(joint_first(state), x, state->size);
    return gaussian_is_finite(state, &filter->algebra) ? NULL : &fault_overflow;
}

static size_t vehicle_rows_size(const struct gaussian *state)
{
    return root_offset(joint_root(state)->n) - root_offset(joint_vehicle(state));
}

static const struct fault *check_inputs(struct joint *joint, const struct gaussian *state,
                                        const struct step *step)
{
    const struct channel *channel = step->channel;
    for (size_t i = 0; channel->field_count == 0 && i < channel->given_count; i++) {
        if (fabs(step->givens[channel->givens[i]]) > LARGEST_INPUT) {
            return &absurd_input;
        }
    }
    return dynamics_check_inputs(&joint->filter->dynamics, gaussian_x(state), step->givens,
                                 step->dt);
}

const struct fault *joint_predict(struct joint *joint, struct gaussian *state,
                                  const struct step *step)
{
    memcpy(joint->saved, state, leading_bytes(state));
    vector_copy(joint->saved_rows, root_row(joint_root(state), joint_vehicle(state)),
                vehicle_rows_size(state));

    bool has_inputs = step->channel != NULL && step->channel->has_inputs;
    const struct fault *fault = has_inputs ? check_inputs(joint, state, step) : NULL;
    return fault == NULL && step->dt > 0 ? move_vehicle(joint, state, step) : fault;
}

void joint_undo(struct joint *joint, struct gaussian *state)
{
    memcpy(state, joint->saved, leading_bytes(state));
    vector_copy(root_row(joint_root(state), joint_vehicle(state)), joint->saved_rows,
                vehicle_rows_size(state));
}

void joint_fuse(struct joint *joint, struct gaussian *state, const double *h, double y)
{
    struct root *root = joint_root(state);
    double residual = y - vector_dot(h, joint->correction, root->n);
    root_project(joint->f, root, h);
    double s = root_update(root, &joint->algebra, joint->b, joint->f);
    vector_add(joint->correction, residual / s, joint->b, root->n);
}

void joint_correct(struct joint *joint, struct gaussian *state)
{
    space_move(&joint->filter->model->space, gaussian_x(state),
               joint->correction + joint_vehicle(state), 1, 1);
    vector_zero(joint->correction, joint_root(state)->n);
    root_last_marginal(gaussian_ud(state), joint_root(state), &joint->algebra);
}

void joint_archive_values(struct archive *archive, double *values, size_t count)
{
    archive_words(archive, values, count);
    archive->failed |= archive_reading(archive) && !is_within(values, count, LARGEST_STORED);
}

void joint_archive(struct gaussian *state, struct archive *archive, size_t fixed)
{
    struct root *root = joint_root(state);
    if (archive_reading(archive)) {
        root->n = fixed + state->axes;
    }
    joint_archive_values(archive, joint_first(state), state->size);
    for (size_t i = 0; i < root->n; i++) {
        joint_archive_values(archive, root_row(root, i), i + 1);
    }
}

bool joint_is_id(double id)
{
    return id >= 0 && id <= 0x1p53 && id == floor(id);
}

struct outcome joint_refuse(struct filter *filter, const struct fault *fault)
{
    innovation_clear(&filter->innovation, 2);
    return (struct outcome){.status = fault->status, .fault = fault};
}
