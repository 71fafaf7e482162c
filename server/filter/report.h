/* What a belief says about the model's named quantities and fields. */
#ifndef FILTER_REPORT_H
#define FILTER_REPORT_H

#include "filter/filter.h"

/* By quantity. Outputs are evaluated at the mean, and their deviations are to first order.
 * `means` or `deviations` may be NULL. */
void report_quantities(struct filter *filter, double *means, double *deviations,
                       const struct gaussian *belief, const double *givens);

/* Axes by axes, without padding. */
void report_covariance(struct filter *filter, double *P, const struct gaussian *belief);

/* By field: what each should read. A field of several channels is told by `preferred` if that has
 * it, and else by the first. `noisy` adds the measurement noise to the deviations. */
void report_fields(struct filter *filter, double *means, double *deviations,
                   const struct gaussian *belief, const double *givens,
                   const struct channel *preferred, bool noisy);

#endif
