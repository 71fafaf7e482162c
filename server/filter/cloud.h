/* A belief made of points, which the particle and the ensemble filter share.
 *
 * What is entirely unknown cannot be sampled. Until measurements have pinned it down, the points
 * are not drawn and the Gaussian takes Kalman steps. The exception is a prior whose unknown states
 * are all angles or have both bounds: those are drawn uniformly. */
#ifndef FILTER_CLOUD_H
#define FILTER_CLOUD_H

#include "filter/estimator.h"
#include "filter/sampler.h"

enum { CLOUD_OPTION_COUNT, CLOUD_OPTION_SEED };

/* For the estimators' tables. */
#define CLOUD_COUNT(fallback) "count", fallback, 2, 1e6, true
#define CLOUD_SEED "seed", 1, 0, 0x1p53, true

/* Moments are summed over this many points at a time, which stay in the nearest cache. */
enum { CLOUD_BLOCK = 512 };

/* The tail of a state. */
struct cloud {
    struct random random;
    bool drawn;
    bool weighed; /* within a step: work->weights are already those of this cloud */
    double effective_size;
    double data[]; /* the logarithms of the weights, which sum to 1, then the points */
};

struct cloud_work {
    struct sampler sampler;
    size_t count;
    size_t stride;

    /* By point. */
    double *weights;
    double *offsets;
    double *images;
    size_t heaviest;
    bool any_weightless;
    double *weighted; /* for one block */

    /* The predicted measurement, over the axes that are present. */
    double *mean;
    double *residual;
    double *solution;
    double *spread; /* over every axis */
    double *S;
    struct ldl ldl;
    void *own; /* the estimator's */
};

struct points cloud_points(const struct filter *filter, const struct gaussian *state);

bool cloud_setup(struct filter *filter, struct error *err);
void cloud_adopt(struct filter *filter, struct gaussian *state);
void cloud_archive(struct filter *filter, struct gaussian *state, struct archive *archive);
const struct fault *cloud_predict(struct filter *filter, struct gaussian *state,
                                  const struct step *step);

/* The update while the points are not drawn. Draws them as soon as that is possible. */
const struct fault *cloud_warm_up(struct filter *filter, struct gaussian *state,
                                  const struct step *step);

/* Fills work->weights from their logarithms, and notes the heaviest and any weightless point. */
void cloud_load_weights(struct filter *filter, const struct gaussian *state);

/* Only the noting, for weights that are already in place. */
void cloud_note_weights(struct cloud_work *work, const double *logarithms, double largest);

/* The functions below need the weights, and overwrite work->offsets. */

/* The weighted mean and covariance of points in any space. P may be NULL. */
void cloud_moments(struct cloud_work *work, double *mean, double *P, const struct space *space,
                   const double *points);

/* Sets the Gaussian to the cloud's mean, and its covariance times `scale`. */
const struct fault *cloud_summarize(struct filter *filter, struct gaussian *state, double scale);

/* Fills filter->innovation from the spread of work->images, with work->S added on entry. Leaves
 * their mean in work->mean, and their covariance factored in work->ldl. */
const struct fault *cloud_innovation(struct filter *filter, const struct step *step, double scale);

#endif
