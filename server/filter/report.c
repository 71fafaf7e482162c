#include "filter/report.h"

#include <math.h>

#include "base/limits.h"

static void report_states(struct filter *filter, double *deviations, const struct gaussian *belief)
{
    const struct space *space = &filter->model->space;
    gaussian_variances(filter->offset, belief);

    for (const struct part *part = space->parts; part < space->parts + space->part_count; part++) {
        deviations[part->value] = sqrt(filter->offset[part->axis]);
    }
}

void report_quantities(struct filter *filter, double *means, double *deviations,
                       const struct gaussian *belief, const double *givens)
{
    const struct model *model = filter->model;
    for (size_t i = 0; means != NULL && i < model->space.size; i++) {
        means[i] = gaussian_x(belief)[i];
    }
    if (deviations != NULL) {
        report_states(filter, deviations, belief);
    }
    if (model->derived_count == 0) {
        return;
    }

    evaluator_set_state(&filter->evaluator, gaussian_x(belief));
    evaluator_set_givens(&filter->evaluator, givens);
    evaluator_run(&filter->evaluator, &model->derive, filter->derived);
    const double *row = filter->derived + padded(model->derived_count);

    for (size_t i = 0; i < model->derived_count; i++, row += padded(model->space.axes)) {
        if (means != NULL) {
            means[model->derived[i]] = filter->derived[i];
        }
        if (deviations != NULL) {
            deviations[model->derived[i]] = sqrt(gaussian_variance(belief, filter->offset, row));
        }
    }
}

void report_covariance(struct filter *filter, double *P, const struct gaussian *belief)
{
    size_t n = belief->axes;
    gaussian_covariance(filter->dense, belief);
    for (size_t j = 0; j < n; j++) {
        memcpy(P + j * n, filter->dense + j * padded(n), n * sizeof *P);
    }
}

static void report_channel(struct filter *filter, double *means, double *deviations,
                           const struct gaussian *belief, const struct observation *o, bool noisy)
{
    const struct channel *channel = o->channel;
    size_t m = channel->measure.space.axes;

    /* On a copy: NaN would spread to the values that the program leaves zero, and stay there. */
    double h[LIMIT_FIELDS];
    memcpy(h, o->h, channel->measure.space.size * sizeof *h);
    space_normalize(&channel->measure.space, h, 1, 1);

    for (size_t i = 0; i < channel->field_count; i++) {
        means[channel->fields[i]] = h[i];
        deviations[channel->fields[i]] = NAN;
    }
    for (size_t i = 0; i < m; i++) {
        double variance =
            gaussian_variance(belief, filter->offset, o->H + i * padded(belief->axes));
        deviations[channel->axis_fields[i]] =
            sqrt(variance + (noisy ? o->R[i * padded(m) + i] : 0));
    }
}

void report_fields(struct filter *filter, double *means, double *deviations,
                   const struct gaussian *belief, const double *givens,
                   const struct channel *preferred, bool noisy)
{
    /* Backward, with the preferred channel last, so that the right one has the last word. */
    for (size_t i = filter->model->channel_count; i-- > 0;) {
        observation_linearize(&filter->observations[i], gaussian_x(belief), givens);
        report_channel(filter, means, deviations, belief, &filter->observations[i], noisy);
    }
    if (preferred != NULL && preferred != filter->model->channels) {
        report_channel(filter, means, deviations, belief, filter_observation(filter, preferred),
                       noisy);
    }
}
