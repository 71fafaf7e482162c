#include "grid.h"

#include "memory.h"
#include "output.h"
#include "text.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { GAP = 2, MAX_HELD_ROWS = 500, ROOMY_HEAD = 3, ROOMY_TAIL = 4 };

/* Widths are split where a number's point is, or would be. Text is all head. */
struct cell {
    char *text;
    size_t head, tail;
    enum style style;
};

struct column {
    struct cell name;
    size_t head, tail;
    bool has_text;
    unsigned rank;
    bool hidden;
};

struct grid {
    struct column *columns;
    size_t column_count, hidden_count;
    struct cell *cells;
    size_t cell_count;
    size_t heading_width; /* when it was last printed */
    size_t owed_spaces;   /* written only if something follows them on the line */
};

static struct cell make_cell(const char *text, bool is_number, enum style style)
{
    char *printable = text_printable(text);
    size_t width = text_width(printable, strlen(printable));
    size_t head = is_number ? strcspn(printable, ".e ") : width;
    return (struct cell){.text = printable, .head = head, .tail = width - head, .style = style};
}

struct grid *grid_create(char *const *names, size_t column_count)
{
    struct grid *grid = memory_array(1, sizeof *grid);
    grid->columns = memory_array(column_count, sizeof *grid->columns);
    grid->cells = memory_array(column_count * MAX_HELD_ROWS, sizeof *grid->cells);
    grid->column_count = column_count;

    for (size_t i = 0; i < column_count; i++) {
        grid->columns[i].name = make_cell(names[i], false, STYLE_BOLD);
    }
    return grid;
}

static void drop_cells(struct grid *grid)
{
    for (size_t i = 0; i < grid->cell_count; i++) {
        free(grid->cells[i].text);
    }
    grid->cell_count = 0;
}

void grid_destroy(struct grid *grid)
{
    drop_cells(grid);
    for (size_t i = 0; i < grid->column_count; i++) {
        free(grid->columns[i].name.text);
    }
    free(grid->cells);
    free(grid->columns);
    free(grid);
}

void grid_rank(struct grid *grid, size_t column, unsigned rank)
{
    grid->columns[column].rank = rank;
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

void grid_add(struct grid *grid, const char *text, bool is_number, enum style style)
{
    struct column *column = &grid->columns[grid->cell_count % grid->column_count];
    struct cell cell = make_cell(text, is_number, style);

    column->head = larger(column->head, cell.head);
    column->tail = larger(column->tail, cell.tail);
    column->has_text |= !is_number;
    grid->cells[grid->cell_count++] = cell;

    if (grid->cell_count == grid->column_count * MAX_HELD_ROWS) {
        grid_print(grid);
    }
}

void grid_leave_room(struct grid *grid)
{
    for (size_t i = 0; i < grid->column_count; i++) {
        struct column *column = &grid->columns[i];
        bool whole_numbers = column->head > 0 && column->tail == 0;
        if (!column->has_text) {
            column->head = larger(column->head, ROOMY_HEAD);
            column->tail = whole_numbers ? 0 : larger(column->tail, ROOMY_TAIL);
        }
    }
}

static size_t column_width(const struct column *column)
{
    return larger(column->name.head, column->head + column->tail);
}

static void print_cell(struct grid *grid, const struct column *column, const struct cell *cell)
{
    size_t width = column_width(column);
    size_t tail = cell == &column->name ? 0 : column->tail;
    size_t before = column->has_text ? 0 : width - tail - cell->head;

    grid->owed_spaces += before;
    if (cell->text[0] != '\0') {
        output_repeat(" ", grid->owed_spaces);
        grid->owed_spaces = 0;
        if (cell->style == STYLE_PLAIN) {
            output_string(cell->text);
        } else {
            output_styled_text(cell->text, cell->style);
        }
    }

    grid->owed_spaces += width - before - cell->head - cell->tail + GAP;
}

/* Without cells, the heading. */
static void print_line(struct grid *grid, const struct cell *cells)
{
    for (size_t i = 0; i < grid->column_count; i++) {
        const struct column *column = &grid->columns[i];
        if (!column->hidden) {
            print_cell(grid, column, cells != NULL ? &cells[i] : &column->name);
        }
    }
    output_string("\n");
    grid->owed_spaces = 0;
}

static size_t shown_width(const struct grid *grid)
{
    size_t width = 0;
    for (size_t i = 0; i < grid->column_count; i++) {
        width += grid->columns[i].hidden ? 0 : column_width(&grid->columns[i]) + GAP;
    }
    return width - GAP;
}

/* Hides all columns of the highest rank that still shows. Returns how many there were. */
static size_t hide_a_rank(struct grid *grid)
{
    size_t rank = 0;
    for (size_t i = 0; i < grid->column_count; i++) {
        rank = larger(rank, grid->columns[i].hidden ? 0 : grid->columns[i].rank);
    }

    size_t count = 0;
    for (size_t i = 0; rank > 0 && i < grid->column_count; i++) {
        grid->columns[i].hidden |= grid->columns[i].rank == rank;
        count += grid->columns[i].rank == rank;
    }
    return count;
}

/* Returns whether that changed the columns. */
static bool fit_terminal(struct grid *grid)
{
    size_t limit = isatty(STDOUT_FILENO) ? terminal_columns(STDOUT_FILENO) : SIZE_MAX;
    size_t before = grid->hidden_count;

    for (size_t count = 1; count > 0 && shown_width(grid) > limit;) {
        count = hide_a_rank(grid);
        grid->hidden_count += count;
    }
    if (grid->hidden_count > before) {
        output_style(STYLE_DIM);
        output_printf("(%zu of %zu columns fit; --format csv has them all)",
                      grid->column_count - grid->hidden_count, grid->column_count);
        output_style(STYLE_PLAIN);
        output_string("\n");
    }
    return grid->hidden_count > before;
}

void grid_print(struct grid *grid)
{
    if (fit_terminal(grid) || shown_width(grid) != grid->heading_width) {
        print_line(grid, NULL);
        grid->heading_width = shown_width(grid);
    }

    for (size_t i = 0; i < grid->cell_count; i += grid->column_count) {
        print_line(grid, &grid->cells[i]);
    }
    drop_cells(grid);
}
