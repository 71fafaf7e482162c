/* The cells of one row, and how a line is cut into them. */
#ifndef KALMANCTL_CELLS_H
#define KALMANCTL_CELLS_H

#include <csv.h>
#include <stdbool.h>

/* Delimiters besides single characters. */
enum {
    CELLS_UNDIVIDED = '\n', /* one cell a line */
    CELLS_SPACES = ' ',     /* runs of spaces and tabs */
    CELLS_SPACED_DATES = 1, /* the same, but a date and the time after it are one cell */
};

struct cells {
    const char **items; /* without the spaces around them; they last until the next split */
    size_t count, capacity;

    struct csv_parser parser; /* for rows with quotes, whose cells are gathered in `text` */
    char *text;
    size_t text_size, text_capacity;
    bool row_ended;
};

enum cells_status { CELLS_DONE, CELLS_OPEN_QUOTE, CELLS_BAD_QUOTE };

void cells_init(struct cells *cells);
void cells_free(struct cells *cells);

void cells_add(struct cells *cells, const char *text);

/* Cuts the line in place. After CELLS_OPEN_QUOTE, the row goes on in the next line. */
enum cells_status cells_split(struct cells *cells, char *line, char delimiter);
enum cells_status cells_continue(struct cells *cells, const char *line);

/* How many cells there are up to the last one that is not empty. */
size_t cells_filled_width(const struct cells *cells);

#endif
