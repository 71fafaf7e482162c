/* The map in characters. */
#include "map.h"
#include "panel.h"

#include "output/output.h"

#include <unistd.h>

enum {
    MIN_COLUMNS = 20,
    MIN_LINES = 8,
    MAX_LINES = 48,
    OTHER_LINES = 5,   /* title, legend, axis, its labels and the next prompt */
    LABEL_COLUMNS = 8, /* set aside before the labels are known */
    COLUMNS_FOR_A_TICK = 10,
    CELL_ASPECT = 2, /* a cell's height over its width */
};

static const struct mark path_pen = {NULL, STYLE_CYAN};
static const struct mark ellipse_pen = {NULL, STYLE_YELLOW};
static const struct mark landmark_mark = {"+", STYLE_RED};
static const struct mark vehicle_mark = {"●", STYLE_BOLD};

struct sheet {
    struct canvas *canvas;
    struct map_axes axes;
};

static void draw_line(const struct sheet *sheet, const struct mark *mark, struct location from,
                      struct location to)
{
    canvas_line(sheet->canvas, mark, axis_position(sheet->axes.x, from.x),
                axis_position(sheet->axes.y, from.y), axis_position(sheet->axes.x, to.x),
                axis_position(sheet->axes.y, to.y));
}

static void draw_ellipse(const struct sheet *sheet, const struct map_point *point)
{
    for (size_t i = 0; i < MAP_OUTLINE_POINTS; i++) {
        draw_line(sheet, &ellipse_pen, map_outline(point, i), map_outline(point, i + 1));
    }
}

static void draw_map(const struct sheet *sheet, const struct map *map)
{
    for (size_t i = 0; i < map->landmark_count; i++) {
        draw_ellipse(sheet, &map->landmarks[i]);
    }
    draw_ellipse(sheet, &map->vehicle);
    for (size_t i = 1; i < map->path_count; i++) {
        draw_line(sheet, &path_pen, map->path[i - 1], map->path[i]);
    }
    for (size_t i = 0; i < map->landmark_count; i++) {
        draw_line(sheet, &landmark_mark, map->landmarks[i].at, map->landmarks[i].at);
    }
    draw_line(sheet, &vehicle_mark, map->vehicle.at, map->vehicle.at);
}

static void print_heading(const struct map *map, size_t margin)
{
    output_repeat(" ", margin + 2);
    output_styled_text(map->title, STYLE_BOLD);
    output_string("\n");

    output_repeat(" ", margin);
    panel_print_key("⠒⠒", path_pen.style, "path");
    panel_print_key(vehicle_mark.glyph, vehicle_mark.style, "now");
    if (map->landmark_count > 0) {
        panel_print_key(landmark_mark.glyph, landmark_mark.style, "landmark");
    }
    panel_print_key("⢎⡱", ellipse_pen.style, "95% ellipse");
    output_string("\n");
}

void map_write_text(const struct map *map)
{
    size_t lines = panel_room(terminal_lines(STDOUT_FILENO), OTHER_LINES, MIN_LINES, MAX_LINES);
    size_t columns = panel_room(terminal_columns(STDOUT_FILENO), LABEL_COLUMNS + 3, MIN_COLUMNS,
                                lines * 2 * CELL_ASPECT);
    struct sheet sheet = {canvas_create(columns, lines),
                          map_fit(map, (double)columns / (double)(CELL_ASPECT * lines))};
    draw_map(&sheet, map);

    struct panel panel = {sheet.canvas, sheet.axes.y, axis_value_ticks(sheet.axes.y, lines / 2 + 1),
                          lines};
    struct ticks across = axis_value_ticks(sheet.axes.x, columns / COLUMNS_FOR_A_TICK + 1);
    size_t margin = axis_widest_label(&panel.ticks);

    print_heading(map, margin);
    panel_print(&panel, margin);
    panel_print_axis(sheet.canvas, sheet.axes.x, &across, margin, columns);
    canvas_destroy(sheet.canvas);
}
