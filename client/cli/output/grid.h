/* Aligned columns for a person. Text lines up on the left and numbers on their decimal point.
 * Rows are held back and printed in groups, and a column only ever grows wider. When one does,
 * the heading is printed again. */
#ifndef KALMANCTL_GRID_H
#define KALMANCTL_GRID_H

#include "terminal.h"

struct grid;

struct grid *grid_create(char *const *names, size_t column_count);
void grid_destroy(struct grid *grid);

/* Lets a column be left out if the grid is too wide for the terminal. The highest rank goes
 * first, and 0 never does. */
void grid_rank(struct grid *grid, size_t column, unsigned rank);

/* Adds the next cell, row by row. */
void grid_add(struct grid *grid, const char *text, bool is_number, enum style style);

/* Leaves some room in the columns of numbers, for a grid whose later rows are not known yet. */
void grid_leave_room(struct grid *grid);

/* Prints the held rows, after the heading if that is still due. Call it between rows. */
void grid_print(struct grid *grid);

#endif
