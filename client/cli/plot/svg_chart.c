/* The chart as a self-contained SVG picture. */
#include "chart.h"
#include "svg.h"

#include "output/output.h"
#include "output/time_text.h"

#include <inttypes.h>
#include <math.h>

/* In pixels. */
enum {
    WIDTH = 960,
    HEIGHT = 580,
    RIGHT_EDGE = WIDTH - 44,
    VALUES_TOP = 76,
    VALUES_BOTTOM = 400,
    Z_TOP = 436,
    Z_BOTTOM = 540,
};

enum { VALUE_TICKS = 8, TIME_TICKS = 10, Z_REACH = 5 };

struct panel {
    const struct chart *chart;
    struct axis axis;
    double left, top, bottom;
};

static double x_at(const struct panel *panel, double position)
{
    return panel->left + position * (RIGHT_EDGE - panel->left);
}

static double x_of(const struct panel *panel, const struct bucket *bucket)
{
    return x_at(panel, chart_position(panel->chart, bucket));
}

static double y_of(const struct panel *panel, double value)
{
    return panel->bottom - axis_position(panel->axis, value) * (panel->bottom - panel->top);
}

static void write_grid(const struct panel *panel, const struct ticks *values,
                       const struct ticks *times)
{
    output_string("<path stroke='" GRID "' d='");
    for (size_t i = 0; i < values->count; i++) {
        output_printf("M%.1f %.1fH%d", panel->left, y_of(panel, values->at[i].value), RIGHT_EDGE);
    }
    for (size_t i = 0; i < times->count; i++) {
        double x = x_at(panel, axis_position(panel->chart->time, times->at[i].value));
        output_printf("M%.1f %.1fV%.1f", x, panel->top, panel->bottom);
    }
    output_string("'/>\n");

    for (size_t i = 0; i < values->count; i++) {
        svg_text(panel->left - 10, y_of(panel, values->at[i].value) + 4, "text-anchor='end'",
                 values->at[i].label);
    }
}

static void write_band(const struct panel *panel)
{
    const struct bucket *drawn[SERIES_BUCKETS];
    size_t count = 0;

    output_string("<polygon class='band' fill='" BAND "' points='");
    for (const struct bucket *at = NULL; (at = chart_next_estimate(panel->chart, at)) != NULL;) {
        output_printf("%.1f,%.1f ", x_of(panel, at), y_of(panel, at->band.high));
        drawn[count++] = at;
    }
    while (count > 0) {
        const struct bucket *at = drawn[--count];
        output_printf("%.1f,%.1f ", x_of(panel, at), y_of(panel, at->band.low));
    }
    output_string("'/>\n");
}

static void write_estimate(const struct panel *panel)
{
    output_printf("<polyline class='estimate' fill='none' stroke='" BLUE "' stroke-width='%.1f' "
                  "stroke-linejoin='round' points='",
                  panel->chart->total.estimate.count > WIDTH ? 1.2 : 2);

    for (const struct bucket *at = NULL; (at = chart_next_estimate(panel->chart, at)) != NULL;) {
        const double stops[] = {at->first_estimate, at->estimate.low, at->estimate.high,
                                at->last_estimate};
        for (size_t i = 0; i < (at->estimate.count > 1 ? 4 : 1); i++) {
            output_printf("%.1f,%.1f ", x_of(panel, at), y_of(panel, stops[i]));
        }
    }
    output_string("'/>\n");
}

static struct extent measured(const struct bucket *bucket)
{
    return bucket->measured;
}

static struct extent z_scores(const struct bucket *bucket)
{
    return bucket->z_scores;
}

/* A stroke of no length with round ends is a dot. A bucket of many values becomes a bar. */
static void write_dots(const struct panel *panel, const char *attributes, double size,
                       struct extent (*choose)(const struct bucket *))
{
    output_printf("<path %s stroke-width='%.1f' stroke-linecap='round' d='", attributes, size);
    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        const struct bucket *bucket = &panel->chart->series->buckets[i];
        struct extent extent = choose(bucket);
        double x = x_of(panel, bucket);

        if (extent.count > 0) {
            output_printf("M%.1f %.1fh0", x, y_of(panel, extent.low));
        }
        if (extent.count > 2) {
            output_printf("V%.1f", y_of(panel, extent.high));
        } else if (extent.count > 0 && extent.high > extent.low) {
            output_printf("M%.1f %.1fh0", x, y_of(panel, extent.high));
        }
    }
    output_string("'/>\n");
}

static double dot_size(uint64_t count)
{
    return count <= 300 ? 4.5 : count <= 3000 ? 2.5 : 1.2;
}

static const char *outlier_name(const struct chart *chart)
{
    struct extent outliers = chart->total.outliers;
    bool inside = outliers.low >= chart->value.low && outliers.high <= chart->value.high;
    return inside ? "outlier" : "outlier, at the edge if beyond it";
}

static void write_heading(const struct chart *chart, double x)
{
    svg_text(x, 32, "font-size='17' font-weight='bold' fill='" INK "'", chart->title);
    x = svg_key(x, "stroke='" BLUE "' stroke-width='2'", 20, chart->line_name);
    x = svg_key(x, "stroke='" BAND "' stroke-width='11'", 20, "±2 sd");
    if (chart->total.measured.count > 0) {
        x = svg_key(x, "stroke='" MUTED "' stroke-width='5' stroke-linecap='round'", 0, "measured");
    }
    if (chart->total.outliers.count > 0) {
        svg_key(x, "stroke='" RED "' stroke-width='5' stroke-linecap='round'", 0,
                outlier_name(chart));
    }

    /* The ticks of a short span leave out the date. */
    char start[TIME_TEXT_SIZE];
    time_text(start, chart->series->start_ns, chart->dates);
    output_printf("<text x='%d' y='56' text-anchor='end'>%" PRIu64 " sample%s from %s</text>\n",
                  RIGHT_EDGE, chart->series->point_count,
                  chart->series->point_count == 1 ? "" : "s", start);
}

static void write_values(const struct panel *panel)
{
    write_band(panel);
    write_dots(panel, "class='measured' stroke='" MUTED "' opacity='0.75'",
               dot_size(panel->chart->total.measured.count), measured);
    write_estimate(panel);
    write_dots(panel, "class='outliers' stroke='" RED "'", 5, chart_outliers);
}

static void write_z_scores(const struct panel *panel)
{
    double size = dot_size(panel->chart->total.z_scores.count);

    svg_text(panel->left, panel->top - 10, "", "z-score");
    output_printf("<path stroke='" MUTED
                  "' stroke-dasharray='4 4' d='M%.1f %.1fH%dM%.1f %.1fH%d'/>\n",
                  panel->left, y_of(panel, CHART_Z_LIMIT), RIGHT_EDGE, panel->left,
                  y_of(panel, -CHART_Z_LIMIT), RIGHT_EDGE);
    write_dots(panel, "class='z-scores' stroke='" MUTED "' opacity='0.75'", size, z_scores);
    write_dots(panel, "class='surprises' stroke='" RED "'", fmax(size, 3.5), chart_surprises);
}

void chart_write_svg(const struct chart *chart)
{
    struct ticks value_ticks = axis_value_ticks(chart->value, VALUE_TICKS);
    struct ticks z_ticks = chart_z_ticks();
    struct ticks times =
        axis_time_ticks(chart->time, TIME_TICKS, chart->series->start_ns, chart->dates);

    double left = fmax(52, 24 + (double)(SVG_CHARACTER_WIDTH * axis_widest_label(&value_ticks)));
    struct panel values = {chart, chart->value, left, VALUES_TOP, VALUES_BOTTOM};
    struct panel scores = {chart, {-Z_REACH, Z_REACH}, left, Z_TOP, Z_BOTTOM};

    svg_begin(WIDTH, HEIGHT, chart->title);
    write_heading(chart, left);
    write_grid(&values, &value_ticks, &times);
    write_values(&values);
    write_grid(&scores, &z_ticks, &times);
    write_z_scores(&scores);
    for (size_t i = 0; i < times.count; i++) {
        svg_text(x_at(&scores, axis_position(chart->time, times.at[i].value)), Z_BOTTOM + 20,
                 "text-anchor='middle'", times.at[i].label);
    }
    output_string("</svg>\n");
}
