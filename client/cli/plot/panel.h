/* A canvas with its labels, on its way to the terminal. `margin` is the width of the labels. */
#ifndef KALMANCTL_PANEL_H
#define KALMANCTL_PANEL_H

#include "axis.h"
#include "canvas.h"

/* The axis and the ticks are the vertical ones. */
struct panel {
    struct canvas *canvas;
    struct axis axis;
    struct ticks ticks;
    size_t lines;
};

void panel_print(const struct panel *panel, size_t margin);

/* The horizontal axis, under the last panel. */
void panel_print_axis(const struct canvas *canvas, struct axis axis, const struct ticks *ticks,
                      size_t margin, size_t columns);

/* One entry of the legend. */
void panel_print_key(const char *glyphs, enum style style, const char *name);

/* What is left of `available` after `taken`, within limits. */
size_t panel_room(size_t available, size_t taken, size_t least, size_t most);

#endif
