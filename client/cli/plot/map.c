#include "map.h"

#include <math.h>

#define OUTSIDE_CHANCE 0.05
#define MARGIN_FACTOR 1.08

void map_extend_path(struct map *map, struct location at)
{
    if (!isfinite(at.x) || !isfinite(at.y)) {
        return;
    }
    if (map->offered == (uint64_t)(MAP_PATH_POINTS - 1) << map->shift) {
        for (size_t i = 0; i < MAP_PATH_POINTS / 2; i++) {
            map->path[i] = map->path[2 * i];
        }
        map->shift++;
    }

    /* A place is overwritten until the point that it waits for has come. */
    size_t index = (map->offered++ + ((uint64_t)1 << map->shift) - 1) >> map->shift;
    map->path[index] = at;
    map->path_count = index + 1;
}

/* A circle of radius sqrt(-2 log chance), through the Cholesky factor of the covariance. */
struct location map_outline(const struct map_point *point, size_t i)
{
    double radius = sqrt(-2 * log(OUTSIDE_CHANCE));
    double angle = 2 * M_PI * (double)i / MAP_OUTLINE_POINTS;
    double a = sqrt(point->xx);
    double b = a > 0 ? point->xy / a : 0;
    double c = sqrt(fmax(point->yy - b * b, 0));
    return (struct location){point->at.x + radius * a * cos(angle),
                             point->at.y + radius * (b * cos(angle) + c * sin(angle))};
}

static void include(struct extent extents[2], struct location at)
{
    if (isfinite(at.x) && isfinite(at.y)) {
        extent_add(&extents[0], at.x);
        extent_add(&extents[1], at.y);
    }
}

static struct axis around(struct extent extent, double length)
{
    double middle = (extent.low + extent.high) / 2;
    return (struct axis){middle - length / 2, middle + length / 2};
}

struct map_axes map_fit(const struct map *map, double aspect)
{
    struct extent extents[2] = {0};
    for (size_t i = 0; i < map->path_count; i++) {
        include(extents, map->path[i]);
    }
    for (size_t i = 0; i < MAP_OUTLINE_POINTS; i++) {
        include(extents, map_outline(&map->vehicle, i));
        for (size_t k = 0; k < map->landmark_count; k++) {
            include(extents, map_outline(&map->landmarks[k], i));
        }
    }

    double height = MARGIN_FACTOR * fmax(extents[1].high - extents[1].low,
                                         (extents[0].high - extents[0].low) / aspect);

    /* One place, give or take rounding. */
    double least = 1e-9 * fmax(fabs(extents[0].low), fabs(extents[1].low));
    height = height > fmax(least, 1e-300) ? height : fmax(least, 1);
    return (struct map_axes){around(extents[0], aspect * height), around(extents[1], height)};
}
