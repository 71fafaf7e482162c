/* The chart in characters. */
#include "canvas.h"
#include "chart.h"

#include "output/output.h"

#include <math.h>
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

struct panel {
    struct canvas *canvas;
    struct axis axis;
    struct ticks ticks;
    size_t lines;
};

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

static void print_panel(const struct panel *panel, size_t margin)
{
    for (size_t line = 0; line < panel->lines; line++) {
        const char *label = NULL;
        for (size_t i = 0; i < panel->ticks.count; i++) {
            double y = axis_position(panel->axis, panel->ticks.at[i].value);
            label = canvas_line_of(panel->canvas, y) == line ? panel->ticks.at[i].label : label;
        }
        output_style(STYLE_DIM);
        output_printf("%*s %s", (int)margin, label != NULL ? label : "", label != NULL ? "┤" : "│");
        output_style(STYLE_PLAIN);
        canvas_print_line(panel->canvas, line);
    }
}

static void print_time_axis(const struct chart *chart, const struct canvas *canvas, size_t margin,
                            size_t columns)
{
    struct ticks ticks = axis_time_ticks(chart->time, columns / COLUMNS_FOR_A_TIME + 1,
                                         chart->series->start_ns, chart->dates);
    size_t places[AXIS_MAX_TICKS];

    output_style(STYLE_DIM);
    output_printf("%*s └", (int)margin, "");
    size_t used = 0;
    for (size_t i = 0; i < ticks.count; i++) {
        places[i] = canvas_column_of(canvas, axis_position(chart->time, ticks.at[i].value));
        if (places[i] >= used) {
            output_repeat("─", places[i] - used);
            output_string("┬");
            used = places[i] + 1;
        }
    }
    output_repeat("─", columns - used);
    output_string("\n");

    /* Each label is centred under its tick, as far as the screen and its neighbour allow. */
    used = 0;
    for (size_t i = 0; i < ticks.count; i++) {
        size_t width = strlen(ticks.at[i].label);
        double start = fmin((double)(margin + 2 + places[i]) - floor((double)width / 2),
                            (double)(margin + 2 + columns) - (double)width);
        if (start > (double)used || (used == 0 && start >= 0)) {
            output_repeat(" ", (size_t)start - used);
            output_string(ticks.at[i].label);
            used = (size_t)start + width;
        }
    }
    output_style(STYLE_PLAIN);
    output_string("\n");
}

static void print_key(const char *glyphs, enum style style, const char *name)
{
    output_string("  ");
    output_styled_text(glyphs, style);
    output_style(STYLE_DIM);
    output_printf(" %s", name);
    output_style(STYLE_PLAIN);
}

static void print_heading(const struct chart *chart, const struct mark *measured, size_t margin)
{
    output_repeat(" ", margin + 2);
    output_styled_text(chart->title, STYLE_BOLD);
    output_string("\n");

    output_repeat(" ", margin);
    print_key("⠒⠒", estimate_pen.style, chart->line_name);
    print_key("░░", band_mark.style, "±2 sd");
    if (chart->total.measured.count > 0) {
        print_key(measured->glyph, measured->style, "measured");
    }
    if (chart->total.outliers.count > 0) {
        print_key(outlier_mark.glyph, outlier_mark.style, "outlier");
    }
    output_string("\n");
}

/* What is left of `available` after `taken`, within limits. */
static size_t room(size_t available, size_t taken, size_t least, size_t most)
{
    size_t left = available > taken + least ? available - taken : least;
    return left < most ? left : most;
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
        .lines = room(screen_lines, z_scores.lines + OTHER_LINES, MIN_LINES, MAX_LINES),
    };
    values.ticks = axis_value_ticks(values.axis, values.lines / 2 + 1);

    size_t margin = room(axis_widest_label(&values.ticks), 0, strlen("-3"), SIZE_MAX);
    size_t columns = room(terminal_columns(STDOUT_FILENO), margin + 3, MIN_COLUMNS, SIZE_MAX);
    const struct mark *measured =
        chart->total.measured.count > 3 * columns ? &crowd_mark : &sample_mark;

    values.canvas = canvas_create(columns, values.lines);
    z_scores.canvas = canvas_create(columns, z_scores.lines);
    draw_values(&values, chart, measured);
    draw_z_scores(&z_scores, chart);

    print_heading(chart, measured, margin);
    print_panel(&values, margin);
    if (chart->total.z_scores.count > 0) {
        output_repeat(" ", margin + 2);
        output_styled_text("z-score", STYLE_DIM);
        output_string("\n");
        print_panel(&z_scores, margin);
    }
    print_time_axis(chart, values.canvas, margin, columns);

    canvas_destroy(values.canvas);
    canvas_destroy(z_scores.canvas);
}
