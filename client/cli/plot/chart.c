#include "chart.h"

#include <math.h>
#include <stdlib.h>

#define MARGIN_SHARE 0.04

/* How far the axis follows the band, in its usual widths. */
#define BAND_REACH 1.5

static int compare_numbers(const void *a, const void *b)
{
    double first = *(const double *)a;
    double second = *(const double *)b;
    return (first > second) - (first < second);
}

static double median_band_width(const struct series *series)
{
    double widths[SERIES_BUCKETS];
    size_t count = 0;

    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        const struct extent *band = &series->buckets[i].band;
        if (band->count > 0) {
            widths[count++] = band->high - band->low;
        }
    }
    qsort(widths, count, sizeof widths[0], compare_numbers);
    return count > 0 ? widths[(count - 1) / 2] : 0;
}

/* Outliers and the wide band of a vague prior would flatten the rest, so they may run off it. */
static struct extent values_to_show(const struct chart *chart)
{
    const struct bucket *total = &chart->total;
    struct extent shown = total->measured;

    if (total->estimate.count > 0) {
        double reach = BAND_REACH * median_band_width(chart->series);
        extent_add(&shown, fmax(total->band.low, total->estimate.low - reach));
        extent_add(&shown, fmin(total->band.high, total->estimate.high + reach));
    }
    return shown.count > 0 ? shown : total->outliers;
}

static struct axis with_margin(struct extent extent)
{
    double size = fmax(fabs(extent.low), fabs(extent.high));
    double margin = MARGIN_SHARE * (extent.high - extent.low);

    /* A constant, give or take rounding. */
    if (margin <= fmax(1e-13 * size, 1e-300)) {
        margin = size > 1e-300 ? MARGIN_SHARE * size : 1;
    }
    return (struct axis){extent.low - margin, extent.high + margin};
}

bool chart_fit(struct chart *chart)
{
    chart->total = series_total(chart->series);
    struct extent values = values_to_show(chart);
    if (values.count == 0) {
        return false;
    }

    double duration_s = chart->total.seconds.high;
    chart->time = duration_s > 0 ? (struct axis){0, duration_s} : (struct axis){-1, 1};
    chart->value = with_margin(values);
    return true;
}

double chart_position(const struct chart *chart, const struct bucket *bucket)
{
    return axis_position(chart->time, (bucket->seconds.low + bucket->seconds.high) / 2);
}

const struct bucket *chart_next_estimate(const struct chart *chart, const struct bucket *previous)
{
    const struct bucket *buckets = chart->series->buckets;

    for (const struct bucket *at = previous != NULL ? previous + 1 : buckets;
         at < buckets + SERIES_BUCKETS; at++) {
        if (at->estimate.count > 0) {
            return at;
        }
    }
    return NULL;
}

struct extent chart_outliers(const struct bucket *bucket)
{
    struct extent ends = bucket->outliers;
    ends.count = ends.count < 2 ? ends.count : 2;
    return ends;
}

struct extent chart_surprises(const struct bucket *bucket)
{
    const struct extent *z = &bucket->z_scores;
    struct extent beyond = {0};

    /* Among many samples some are bound to pass the limit. By the Gaussian tail bound, the
     * largest of n passes this one no more often than a single sample passes the plain limit. */
    double limit = sqrt(CHART_Z_LIMIT * CHART_Z_LIMIT + 2 * log(fmax((double)z->count, 1)));
    extent_add(&beyond, fabs(z->low) > limit ? z->low : NAN);
    extent_add(&beyond, fabs(z->high) > limit ? z->high : NAN);
    return beyond;
}

struct ticks chart_z_ticks(void)
{
    return (struct ticks){3, {{-CHART_Z_LIMIT, "-3"}, {0, "0"}, {CHART_Z_LIMIT, "3"}}};
}
