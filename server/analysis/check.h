/* What can be said of a model before it sees a sample, if every channel reports at every step. */
#ifndef ANALYSIS_CHECK_H
#define ANALYSIS_CHECK_H

#include "analysis/job.h"

struct check_report {
    struct names unobservable; /* axes */
    struct names notes;

    /* NULL where the filter does not settle. Both are by rows, without padding. */
    double *covariance;
    double *gain;
    struct names columns; /* of the gain */
};

/* The job has no pages. It borrows the model. */
struct job *check_create(const struct model *model, int64_t every_ns, struct error *err);

/* Once the job is done. */
const struct check_report *check_report(const struct job *job);

#endif
