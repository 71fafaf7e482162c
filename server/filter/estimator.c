#include "filter/estimator.h"

#include <math.h>
#include <stdio.h>

#include "base/text.h"

extern const struct estimator estimator_kf, estimator_ekf, estimator_ukf, estimator_particle,
    estimator_heading_bank, estimator_ensemble, estimator_least_squares, estimator_kalman_bucy,
    estimator_moving_horizon, estimator_slam, estimator_msckf;

const struct estimator *const estimators[] = {
    &estimator_kf,           &estimator_ekf,
    &estimator_ukf,          &estimator_particle,
    &estimator_ensemble,     &estimator_least_squares,
    &estimator_kalman_bucy,  &estimator_moving_horizon,
    &estimator_heading_bank, &estimator_slam,
    &estimator_msckf,        NULL,
};

bool estimator_refuse(const struct filter *filter, struct error *err, const char *format, ...)
{
    char cause[sizeof err->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);

    error_set(err, ERROR_BAD_MODEL, "filter: %s %s", filter->model->filter.type, cause);
    err->place = filter->model->filter.place;
    return false;
}

static bool read_option(struct filter *filter, const struct filter_option *given, struct error *err)
{
    struct suggestion suggestion = {.wrong = given->name};
    const struct estimator_option *options = filter->estimator->options;

    for (size_t i = 0; i < FILTER_MOST_OPTIONS && options[i].name != NULL; i++) {
        const struct estimator_option *option = &options[i];
        suggestion_offer(&suggestion, option->name);
        if (strcmp(option->name, given->name) != 0) {
            continue;
        }

        filter->options[i] = given->value;
        if (given->value < option->least || given->value > option->most ||
            (option->whole && given->value != floor(given->value))) {
            return estimator_refuse(filter, err,
                                    "needs `%s` to be a %snumber from %.16g to %.16g, "
                                    "not %.16g",
                                    option->name, option->whole ? "whole " : "", option->least,
                                    option->most, given->value);
        }
        return true;
    }
    return estimator_refuse(filter, err, "has no option '%s'%s", given->name,
                            suggestion_hint(&suggestion));
}

/* What the estimator's table entry rules out. The rest is for its own setup to check. */
static bool check_model(const struct filter *filter, struct error *err)
{
    const struct model *model = filter->model;
    const struct estimator *estimator = filter->estimator;

    /* It would take the landmark at the origin literally, and give nonsense. */
    if (model->measures_landmarks && !estimator->sees_landmarks) {
        return estimator_refuse(filter, err,
                                "keeps no landmarks, and the model has `landmarks: true`");
    }

    for (size_t i = 0; estimator->fields_only && i < model->channel_count; i++) {
        if (model->channels[i].constraints.count > 0) {
            return estimator_refuse(filter, err, "cannot use `constraints`");
        }
    }

    if (estimator->extra != NULL &&
        names_find(&model->quantities, estimator->extra) < model->quantities.count) {
        return estimator_refuse(filter, err,
                                "reports a column '%s', so a state or output cannot have that name",
                                estimator->extra);
    }
    return true;
}

bool estimator_choose(struct filter *filter, struct error *err)
{
    const struct filter_choice *choice = &filter->model->filter;
    struct suggestion suggestion = {.wrong = choice->type};

    for (size_t i = 0; estimators[i] != NULL && filter->estimator == NULL; i++) {
        suggestion_offer(&suggestion, estimators[i]->name);
        filter->estimator = strcmp(estimators[i]->name, choice->type) == 0 ? estimators[i] : NULL;
    }
    if (filter->estimator == NULL) {
        return estimator_refuse(filter, err, "is not an estimator%s", suggestion_hint(&suggestion));
    }

    for (size_t i = 0; i < FILTER_MOST_OPTIONS; i++) {
        filter->options[i] = filter->estimator->options[i].fallback;
    }
    for (size_t i = 0; i < choice->option_count; i++) {
        if (!read_option(filter, &choice->options[i], err)) {
            err->place = choice->options[i].place;
            return false;
        }
    }
    return check_model(filter, err);
}
