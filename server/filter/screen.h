/* Applies a channel's rules to a sample, before any estimator sees it. */
#ifndef FILTER_SCREEN_H
#define FILTER_SCREEN_H

#include "filter/evaluator.h"

struct screen {
    struct evaluator *evaluator;
    double *results;
    double *z; /* the latest sample's fields, and then the readings of the constraints */
};

void screen_init(struct screen *screen, struct arena *arena, struct evaluator *evaluator);

static inline bool screen_is_needed(const struct channel *channel)
{
    return channel->compute.count + channel->require.count + channel->constraints.count > 0;
}

/* Updates the computed `givens` and fills screen->z, from the fields `z` of a sample that comes
 * `dt` after the estimate `x`. Returns the name of a value that breaks `require`, or NULL. */
const char *screen_sample(struct screen *screen, double *givens, const struct channel *channel,
                          const double *z, const double *x, double dt);

#endif
