/* Kalman steps on a linearised model. Other estimators use them too, above all for as long as some
 * direction of the state is unknown and cannot be sampled. */
#ifndef FILTER_KALMAN_H
#define FILTER_KALMAN_H

#include "filter/estimator.h"

const struct fault *kalman_linearize(struct filter *filter, const struct transition **transition,
                                     const struct gaussian *g, const struct step *step);
const struct fault *kalman_predict(struct filter *filter, struct gaussian *g,
                                   const struct step *step);
const struct fault *kalman_update(struct filter *filter, struct gaussian *g,
                                  const struct step *step);

/* Updates by a measurement that is already linear about the mean. */
const struct fault *kalman_fuse(struct filter *filter, struct gaussian *g,
                                const struct measurement *m, struct innovation *innovation);

/* The step's measurement of `g`, linearised about `point` instead of the mean:
 *     y = z - h(point) - H (mean - point). */
struct measurement kalman_measurement_at(struct filter *filter, const struct gaussian *g,
                                         const double *point, const struct step *step,
                                         const struct presence *present);

#endif
