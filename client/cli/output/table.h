/* Aligned columns for a person. Text lines up on the left and numbers on their decimal point.
 * Rows are held back and printed in groups, and a column only ever grows wider. When one does,
 * the heading is printed again. */
#ifndef KALMANCTL_TABLE_H
#define KALMANCTL_TABLE_H

#include "terminal.h"

struct table;

struct table *table_create(char *const *names, size_t column_count);
void table_destroy(struct table *table);

/* Lets a column be left out if the table is too wide for the terminal. The highest rank goes
 * first, and 0 never does. */
void table_rank(struct table *table, size_t column, unsigned rank);

/* Adds the next cell, row by row. */
void table_add(struct table *table, const char *text, bool is_number, enum style style);

/* Leaves some room in the columns of numbers, for a table whose later rows are not known yet. */
void table_leave_room(struct table *table);

/* Prints the held rows, after the heading if that is still due. Call it between rows. */
void table_print(struct table *table);

#endif
