#include "table.h"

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

struct table {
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

struct table *table_create(char *const *names, size_t column_count)
{
    struct table *table = memory_array(1, sizeof *table);
    table->columns = memory_array(column_count, sizeof *table->columns);
    table->cells = memory_array(column_count * MAX_HELD_ROWS, sizeof *table->cells);
    table->column_count = column_count;

    for (size_t i = 0; i < column_count; i++) {
        table->columns[i].name = make_cell(names[i], false, STYLE_BOLD);
    }
    return table;
}

static void drop_cells(struct table *table)
{
    for (size_t i = 0; i < table->cell_count; i++) {
        free(table->cells[i].text);
    }
    table->cell_count = 0;
}

void table_destroy(struct table *table)
{
    drop_cells(table);
    for (size_t i = 0; i < table->column_count; i++) {
        free(table->columns[i].name.text);
    }
    free(table->cells);
    free(table->columns);
    free(table);
}

void table_rank(struct table *table, size_t column, unsigned rank)
{
    table->columns[column].rank = rank;
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

void table_add(struct table *table, const char *text, bool is_number, enum style style)
{
    struct column *column = &table->columns[table->cell_count % table->column_count];
    struct cell cell = make_cell(text, is_number, style);

    column->head = larger(column->head, cell.head);
    column->tail = larger(column->tail, cell.tail);
    column->has_text |= !is_number;
    table->cells[table->cell_count++] = cell;

    if (table->cell_count == table->column_count * MAX_HELD_ROWS) {
        table_print(table);
    }
}

void table_leave_room(struct table *table)
{
    for (size_t i = 0; i < table->column_count; i++) {
        struct column *column = &table->columns[i];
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

static void print_cell(struct table *table, const struct column *column, const struct cell *cell)
{
    size_t width = column_width(column);
    size_t tail = cell == &column->name ? 0 : column->tail;
    size_t before = column->has_text ? 0 : width - tail - cell->head;

    table->owed_spaces += before;
    if (cell->text[0] != '\0') {
        output_repeat(" ", table->owed_spaces);
        table->owed_spaces = 0;
        if (cell->style == STYLE_PLAIN) {
            output_string(cell->text);
        } else {
            output_styled_text(cell->text, cell->style);
        }
    }

    table->owed_spaces += width - before - cell->head - cell->tail + GAP;
}

/* Without cells, the heading. */
static void print_line(struct table *table, const struct cell *cells)
{
    for (size_t i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];
        if (!column->hidden) {
            print_cell(table, column, cells != NULL ? &cells[i] : &column->name);
        }
    }
    output_string("\n");
    table->owed_spaces = 0;
}

static size_t shown_width(const struct table *table)
{
    size_t width = 0;
    for (size_t i = 0; i < table->column_count; i++) {
        width += table->columns[i].hidden ? 0 : column_width(&table->columns[i]) + GAP;
    }
    return width - GAP;
}

/* Hides all columns of the highest rank that still shows. Returns how many there were. */
static size_t hide_a_rank(struct table *table)
{
    size_t rank = 0;
    for (size_t i = 0; i < table->column_count; i++) {
        rank = larger(rank, table->columns[i].hidden ? 0 : table->columns[i].rank);
    }

    size_t count = 0;
    for (size_t i = 0; rank > 0 && i < table->column_count; i++) {
        table->columns[i].hidden |= table->columns[i].rank == rank;
        count += table->columns[i].rank == rank;
    }
    return count;
}

/* Returns whether that changed the columns. */
static bool fit_terminal(struct table *table)
{
    size_t limit = isatty(STDOUT_FILENO) ? terminal_columns(STDOUT_FILENO) : SIZE_MAX;
    size_t before = table->hidden_count;

    for (size_t count = 1; count > 0 && shown_width(table) > limit;) {
        count = hide_a_rank(table);
        table->hidden_count += count;
    }
    if (table->hidden_count > before) {
        output_style(STYLE_DIM);
        output_printf("(%zu of %zu columns fit; --format csv has them all)",
                      table->column_count - table->hidden_count, table->column_count);
        output_style(STYLE_PLAIN);
        output_string("\n");
    }
    return table->hidden_count > before;
}

void table_print(struct table *table)
{
    if (fit_terminal(table) || shown_width(table) != table->heading_width) {
        print_line(table, NULL);
        table->heading_width = shown_width(table);
    }

    for (size_t i = 0; i < table->cell_count; i += table->column_count) {
        print_line(table, &table->cells[i]);
    }
    drop_cells(table);
}
