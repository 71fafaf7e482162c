/* The chart in characters. */
#include "chart.h"
#include "panel.h"

#include "output/output.h"

#include <string.h>
#include <unistd.h>

enum {
    MIN_COLUMNS = 20,
    MIN_LINES = 6,
    MAX_LINES = 28,
    TALL_SCREEN_LINES = 36,
    OTHER_LINES = 7, /* title, legend, dividers, time labels and the next prompt */
    COLUMNS_FOR_A_TIME = 13,
};

static const struct mark band_mark = {"░", STYLE_BLUE};
static const struct mark sample_mark = {"•", STYLE_PLAIN};
static const struct mark crowd_mark = {"·", STYLE_PLAIN};
static const struct mark outlier_mark = {"×", STYLE_RED};
static const struct mark limit_mark = {"╌", STYLE_DIM};
static const struct mark estimate_pen = {NULL, STYLE_CYAN};
static const struct mark z_pen = {NULL, STYLE_PLAIN};

/* Between its ends there is something only if there are more than two values. */
static void draw_extent(const struct panel *panel, const struct mark *mark, double x,
                        struct extent extent)
{
    double low = axis_position(panel->axis, extent.low);
    double high = axis_position(panel->axis, extent.high);

    if (extent.count > 0) {
        canvas_line(panel->canvas, mark, x, low, x, extent.count > 2 ? high : low);
        canvas_line(panel->canvas, mark, x, high, x, high);
    }
}

static void draw_band_between(const struct panel *panel, double x0, struct extent from, double x1,
                              struct extent to)
{
    size_t steps = canvas_column_of(panel->canvas, x1) - canvas_column_of(panel->canvas, x0) + 1;

    for (size_t i = 0; i <= steps; i++) {
        double share = (double)i / (double)steps;
        struct extent between = {from.low + share * (to.low - from.low),
                                 from.high + share * (to.high - from.high), UINT64_MAX};
        draw_extent(panel, &band_mark, x0 + share * (x1 - x0), between);
    }
}

static void draw_band(const struct panel *panel, const struct chart *chart)
{
    const struct bucket *previous = NULL;

    for (const struct bucket *at = NULL; (at = chart_next_estimate(chart, at)) != NULL;) {
        previous = previous != NULL ? previous : at;
        draw_band_between(panel, chart_position(chart, previous), previous->band,
                          chart_position(chart, at), at->band);
        previous = at;
    }
}

static void draw_estimate(const struct panel *panel, const struct chart *chart)
{
    const struct bucket *previous = NULL;

    for (const struct bucket *at = NULL; (at = chart_next_estimate(chart, at)) != NULL;) {
        double x = chart_position(chart, at);
        if (previous != NULL) {
            canvas_line(panel->canvas, &estimate_pen, chart_position(chart, previous),
                        axis_position(panel->axis, previous->last_estimate), x,
                        axis_position(panel->axis, at->first_estimate));
        }
        draw_extent(panel, &estimate_pen, x, at->estimate);
        previous = at;
    }
}

static void draw_values(const struct panel *panel, const struct chart *chart,
                        const struct mark *measured)
{
    const struct bucket *buckets = chart->series->buckets;

    draw_band(panel, chart);
    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        draw_extent(panel, measured, chart_position(chart, &buckets[i]), buckets[i].measured);
    }
    draw_estimate(panel, chart);
    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        draw_extent(panel, &outlier_mark, chart_position(chart, &buckets[i]),
                    chart_outliers(&buckets[i]));
    }
}

static void draw_z_scores(const struct panel *panel, const struct chart *chart)
{
    const struct bucket *buckets = chart->series->buckets;

    for (int side = -1; side <= 1; side += 2) {
        double y = axis_position(panel->axis, side * CHART_Z_LIMIT);
        canvas_line(panel->canvas, &limit_mark, 0, y, 1, y);
    }
    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        draw_extent(panel, &z_pen, chart_position(chart, &buckets[i]), buckets[i].z_scores);
    }
    for (size_t i = 0; i < SERIES_BUCKETS; i++) {
        draw_extent(panel, &outlier_mark, chart_position(chart, &buckets[i]),
                    chart_surprises(&buckets[i]));
    }
}

static void print_heading(const struct chart *chart, const struct mark *measured, size_t margin)
{
    output_repeat(" ", margin + 2);
    output_styled_text(chart->title, STYLE_BOLD);
    output_string("\n");

    output_repeat(" ", margin);
    panel_print_key("⠒⠒", estimate_pen.style, chart->line_name);
    panel_print_key("░░", band_mark.style, "±2 sd");
    if (chart->total.measured.count > 0) {
        panel_print_key(measured->glyph, measured->style, "measured");
    }
    if (chart->total.outliers.count > 0) {
        panel_print_key(outlier_mark.glyph, outlier_mark.style, "outlier");
    }
    output_string("\n");
}

/* The reach is such that the limits fall in the middle of a line. */
static struct panel z_panel(bool tall)
{
    double reach = tall ? 4.5 : 3.75;
    return (struct panel){.axis = {-reach, reach}, .ticks = chart_z_ticks(), .lines = tall ? 9 : 5};
}

void chart_write_text(const struct chart *chart)
{
    size_t screen_lines = terminal_lines(STDOUT_FILENO);
    struct panel z_scores = z_panel(screen_lines >= TALL_SCREEN_LINES);
    struct panel values = {
        .axis = chart->value,
        .lines = panel_room(screen_lines, z_scores.lines + OTHER_LINES, MIN_LINES, MAX_LINES),
    };
    values.ticks = axis_value_ticks(values.axis, values.lines / 2 + 1);

    size_t margin = panel_room(axis_widest_label(&values.ticks), 0, strlen("-3"), SIZE_MAX);
    size_t columns = panel_room(terminal_columns(STDOUT_FILENO), margin + 3, MIN_COLUMNS, SIZE_MAX);
    const struct mark *measured =
        chart->total.measured.count > 3 * columns ? &crowd_mark : &sample_mark;

    values.canvas = canvas_create(columns, values.lines);
    z_scores.canvas = canvas_create(columns, z_scores.lines);
    draw_values(&values, chart, measured);
    draw_z_scores(&z_scores, chart);

    print_heading(chart, measured, margin);
    panel_print(&values, margin);
    if (chart->total.z_scores.count > 0) {
        output_repeat(" ", margin + 2);
        output_styled_text("z-score", STYLE_DIM);
        output_string("\n");
        panel_print(&z_scores, margin);
    }
    struct ticks times = axis_time_ticks(chart->time, columns / COLUMNS_FOR_A_TIME + 1,
                                         chart->series->start_ns, chart->dates);
    panel_print_axis(values.canvas, chart->time, &times, margin, columns);

    canvas_destroy(values.canvas);
    canvas_destroy(z_scores.canvas);
}
