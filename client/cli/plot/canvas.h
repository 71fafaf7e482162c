/* A grid of terminal cells to draw on. Lines are braille, two dots across and four down in each
 * cell; a mark fills a cell. Positions run from 0 to 1, left to right and bottom to top. */
#ifndef KALMANCTL_CANVAS_H
#define KALMANCTL_CANVAS_H

#include "output/terminal.h"

struct mark {
    const char *glyph; /* one column wide; NULL for a pen, which draws dots */
    enum style style;
};

struct canvas;

struct canvas *canvas_create(size_t columns, size_t lines);
void canvas_destroy(struct canvas *canvas);

/* Covers what was there, except that the dots of one pen add up. The mark is borrowed. */
void canvas_line(struct canvas *canvas, const struct mark *mark, double x0, double y0, double x1,
                 double y1);

/* The cell that holds a position. Lines count from the top. */
size_t canvas_column_of(const struct canvas *canvas, double x);
size_t canvas_line_of(const struct canvas *canvas, double y);

/* Prints one line of cells, and ends it. */
void canvas_print_line(const struct canvas *canvas, size_t line);

#endif
