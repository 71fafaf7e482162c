/* A series in two panels: values above, z-scores beneath. */
#ifndef KALMANCTL_CHART_H
#define KALMANCTL_CHART_H

#include "axis.h"
#include "series.h"

/* A right model passes it once in 370 samples. */
#define CHART_Z_LIMIT 3.0

struct chart {
    const struct series *series;
    const char *title;
    const char *line_name;
    bool dates;

    /* Set by chart_fit. */
    struct bucket total;
    struct axis time, value;
};

/* Chooses the axes. False if there is nothing to draw. */
bool chart_fit(struct chart *chart);

/* Where a bucket is along the time axis, from 0 to 1. */
double chart_position(const struct chart *chart, const struct bucket *bucket);

/* Steps through the buckets that have an estimate, from NULL to NULL. */
const struct bucket *chart_next_estimate(const struct chart *chart, const struct bucket *previous);

/* A bucket's most extreme outliers, and its most extreme z-scores that pass the limit. */
struct extent chart_outliers(const struct bucket *bucket);
struct extent chart_surprises(const struct bucket *bucket);

struct ticks chart_z_ticks(void);

/* To standard output: characters that fit the terminal, or a picture. */
void chart_write_text(const struct chart *chart);
void chart_write_svg(const struct chart *chart);

#endif
