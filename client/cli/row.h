/* One row of the server's columns, which are known to fit their model. */
#ifndef KALMANCTL_ROW_H
#define KALMANCTL_ROW_H

#include "output/rows.h"

#include <kalmand/requests.h>
#include <math.h>

struct row {
    const Kalmand__V1__Estimates *estimates;
    size_t index;
};

/* A number from a column that has `width` for each row; NaN if the server left it empty. */
#define ROW_ENTRY(row, column, width, offset)                                                      \
    ((row).estimates->n_##column > 0 ? (row).estimates->column[(row).index * (width) + (offset)]   \
                                     : NAN)

bool row_is_refused(struct row row);

/* One cell for each of the model's fields, and then for each of its givens. */
void row_write_samples(struct rows *rows, const Kalmand__V1__ModelInfo *model, struct row row);

#endif
