#include "panel.h"

#include "output/output.h"

#include <math.h>
#include <string.h>

void panel_print(const struct panel *panel, size_t margin)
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

void panel_print_axis(const struct canvas *canvas, struct axis axis, const struct ticks *ticks,
                      size_t margin, size_t columns)
{
    size_t places[AXIS_MAX_TICKS];

    output_style(STYLE_DIM);
    output_printf("%*s └", (int)margin, "");
    size_t used = 0;
    for (size_t i = 0; i < ticks->count; i++) {
        places[i] = canvas_column_of(canvas, axis_position(axis, ticks->at[i].value));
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
    for (size_t i = 0; i < ticks->count; i++) {
        size_t width = strlen(ticks->at[i].label);
        double start = fmin((double)(margin + 2 + places[i]) - floor((double)width / 2),
                            (double)(margin + 2 + columns) - (double)width);
        if (start > (double)used || (used == 0 && start >= 0)) {
            output_repeat(" ", (size_t)start - used);
            output_string(ticks->at[i].label);
            used = (size_t)start + width;
        }
    }
    output_style(STYLE_PLAIN);
    output_string("\n");
}

void panel_print_key(const char *glyphs, enum style style, const char *name)
{
    output_string("  ");
    output_styled_text(glyphs, style);
    output_style(STYLE_DIM);
    output_printf(" %s", name);
    output_style(STYLE_PLAIN);
}

size_t panel_room(size_t available, size_t taken, size_t least, size_t most)
{
    size_t left = available > taken + least ? available - taken : least;
    return left < most ? left : most;
}
