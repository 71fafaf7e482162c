/* Checking and naming what the server's estimates hold. */
#include <kalmand/requests.h>

const char *kalmand_status_name(enum kalmand_status status)
{
    static const char *const names[] = {
        [0] = "unknown",
        [KALMAND_STATUS_OK] = "ok",
        [KALMAND_STATUS_PREDICTED] = "predicted",
        [KALMAND_STATUS_OUTLIER] = "outlier",
        [KALMAND_STATUS_REVISED] = "revised",
        [KALMAND_STATUS_LATE] = "late",
        [KALMAND_STATUS_INVALID] = "invalid",
        [KALMAND_STATUS_FAILED] = "failed",
        [KALMAND_STATUS_DUPLICATE] = "duplicate",
    };
    return names[(size_t)status < sizeof names / sizeof names[0] ? status : 0];
}

static bool all_below(const uint32_t *indices, size_t count, size_t limit)
{
    for (size_t i = 0; i < count; i++) {
        if (indices[i] >= limit) {
            return false;
        }
    }
    return true;
}

bool kalmand_estimates_fit(const Kalmand__V1__Estimates *estimates,
                           const Kalmand__V1__ModelInfo *model)
{
    const struct {
        size_t length, width;
    } columns[] = {
        {estimates->n_means, model->n_quantities},
        {estimates->n_deviations, model->n_quantities},
        {estimates->n_innovations, model->n_fields},
        {estimates->n_z_scores, model->n_fields},
        {estimates->n_nis, 1},
        {estimates->n_loglik, 1},
        {estimates->n_extras, model->n_extras},
        {estimates->n_signals, 1},
        {estimates->n_covariances, model->n_axes * model->n_axes},
        {estimates->n_gains, model->n_axes * model->n_fields},
        {estimates->n_measurements, model->n_fields},
        {estimates->n_givens, model->n_givens},
        {estimates->n_field_means, model->n_fields},
        {estimates->n_field_deviations, model->n_fields},
    };
    size_t rows = estimates->n_times_ns;

    for (size_t i = 0; i < sizeof columns / sizeof columns[0]; i++) {
        if (columns[i].length != 0 && columns[i].length != rows * columns[i].width) {
            return false;
        }
    }
    return estimates->n_channels == rows && estimates->n_statuses == rows &&
           all_below(estimates->channels, rows, model->n_channels) &&
           all_below(estimates->alarms, estimates->n_alarms, rows);
}
