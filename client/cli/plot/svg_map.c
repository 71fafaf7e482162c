/* The map as a self-contained SVG picture. */
#include "map.h"
#include "svg.h"

#include "output/number.h"
#include "output/output.h"

/* In pixels. */
enum { WIDTH = 900, HEIGHT = 760, LEFT = 80, RIGHT = WIDTH - 30, TOP = 76, BOTTOM = HEIGHT - 40 };

/* With more landmarks than this, their ids would hide them. */
enum { TICKS = 10, MOST_LABELS = 60 };

static double x_of(const struct map_axes *axes, double x)
{
    return LEFT + axis_position(axes->x, x) * (RIGHT - LEFT);
}

static double y_of(const struct map_axes *axes, double y)
{
    return BOTTOM - axis_position(axes->y, y) * (BOTTOM - TOP);
}

static void write_location(const struct map_axes *axes, struct location at)
{
    output_printf("%.1f,%.1f ", x_of(axes, at.x), y_of(axes, at.y));
}

static void write_grid(const struct map_axes *axes)
{
    struct ticks across = axis_value_ticks(axes->x, TICKS);
    struct ticks up = axis_value_ticks(axes->y, TICKS);

    for (size_t i = 0; i < across.count; i++) {
        double x = x_of(axes, across.at[i].value);
        output_printf("<path stroke='" GRID "' d='M%.1f %dV%d'/>\n", x, TOP, BOTTOM);
        svg_text(x, BOTTOM + 20, "text-anchor='middle'", across.at[i].label);
    }
    for (size_t i = 0; i < up.count; i++) {
        double y = y_of(axes, up.at[i].value);
        output_printf("<path stroke='" GRID "' d='M%d %.1fH%d'/>\n", LEFT, y, RIGHT);
        svg_text(LEFT - 10, y + 4, "text-anchor='end'", up.at[i].label);
    }
}

static void write_ellipse(const struct map_axes *axes, const struct map_point *point,
                          const char *colour)
{
    output_printf("<polygon class='ellipse' stroke='%s' stroke-opacity='0.5' fill='%s' "
                  "fill-opacity='0.1' points='",
                  colour, colour);
    for (size_t i = 0; i < MAP_OUTLINE_POINTS; i++) {
        write_location(axes, map_outline(point, i));
    }
    output_string("'/>\n");
}

static void write_dot(const struct map_axes *axes, struct location at, const char *attributes)
{
    output_printf("<circle %s cx='%.1f' cy='%.1f'/>\n", attributes, x_of(axes, at.x),
                  y_of(axes, at.y));
}

static void write_landmarks(const struct map_axes *axes, const struct map *map)
{
    for (size_t i = 0; i < map->landmark_count; i++) {
        const struct map_point *point = &map->landmarks[i];
        write_ellipse(axes, point, RED);
        write_dot(axes, point->at, "class='landmark' r='2.5' fill='" RED "'");

        char id[NUMBER_TEXT_SIZE];
        number_integer(id, point->id);
        if (map->landmark_count <= MOST_LABELS) {
            svg_text(x_of(axes, point->at.x), y_of(axes, point->at.y) - 5,
                     "font-size='9' text-anchor='middle' fill='" INK "'", id);
        }
    }
}

static void write_heading(const struct map *map)
{
    svg_text(LEFT, 32, "font-size='17' font-weight='bold' fill='" INK "'", map->title);
    double x = svg_key(LEFT, "stroke='" BLUE "' stroke-width='2'", 20, "path");
    x = svg_key(x, "stroke='" INK "' stroke-width='8' stroke-linecap='round'", 0, "now");
    if (map->landmark_count > 0) {
        x = svg_key(x, "stroke='" RED "' stroke-width='5' stroke-linecap='round'", 0, "landmark");
    }
    svg_key(x, "stroke='" GRID "' stroke-width='11' stroke-linecap='round'", 10, "95% ellipse");
}

void map_write_svg(const struct map *map)
{
    struct map_axes axes = map_fit(map, (double)(RIGHT - LEFT) / (BOTTOM - TOP));
    svg_begin(WIDTH, HEIGHT, map->title);
    write_heading(map);
    write_grid(&axes);

    output_string("<polyline class='path' fill='none' stroke='" BLUE "' stroke-width='1.5' "
                  "stroke-linejoin='round' points='");
    for (size_t i = 0; i < map->path_count; i++) {
        write_location(&axes, map->path[i]);
    }
    output_string("'/>\n");

    write_landmarks(&axes, map);
    write_ellipse(&axes, &map->vehicle, INK);
    write_dot(&axes, map->vehicle.at, "class='vehicle' r='4' fill='" INK "'");
    output_string("</svg>\n");
}
