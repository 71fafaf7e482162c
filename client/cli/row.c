#include "row.h"

bool row_is_refused(struct row row)
{
    Kalmand__V1__Status status = row.estimates->statuses[row.index];
    return status == KALMAND__V1__STATUS__STATUS_LATE ||
           status == KALMAND__V1__STATUS__STATUS_INVALID ||
           status == KALMAND__V1__STATUS__STATUS_FAILED;
}

void row_write_samples(struct rows *rows, const Kalmand__V1__ModelInfo *model, struct row row)
{
    for (size_t i = 0; i < model->n_fields; i++) {
        rows_number(rows, ROW_ENTRY(row, measurements, model->n_fields, i));
    }
    for (size_t i = 0; i < model->n_givens; i++) {
        rows_number(rows, ROW_ENTRY(row, givens, model->n_givens, i));
    }
}
