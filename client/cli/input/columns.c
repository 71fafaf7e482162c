#include "columns.h"

#include "date.h"
#include "memory.h"

#include <stdlib.h>
#include <string.h>

size_t columns_add(struct columns *columns)
{
    size_t index = columns->count++;
    if ((index & (index - 1)) == 0) {
        columns->items = memory_resize(columns->items, 2 * index + 1, sizeof *columns->items);
    }
    columns->items[index] = (struct column){.name = memory_printf("%zu", index + 1)};
    return index;
}

void columns_free(struct columns *columns)
{
    for (size_t i = 0; i < columns->count; i++) {
        column_clear_labels(&columns->items[i]);
        free(columns->items[i].name);
    }
    free(columns->items);
}

void column_add_label(struct column *column, const char *label)
{
    if (*label == '\0' || strcmp(label, "-") == 0 || column->label_count == COLUMN_MAX_LABELS) {
        return;
    }
    char *name = column->label_count > 0 ? memory_printf("%s %s", column->name, label)
                                         : memory_printf("%s", label);
    free(column->name);
    column->name = name;
    column->labels[column->label_count++] = memory_printf("%s", label);
}

void column_clear_labels(struct column *column)
{
    while (column->label_count > 0) {
        free(column->labels[--column->label_count]);
    }
}

/* A compact date, or a Unix time from 2001 to 2065 in seconds or a thousandth part of them. */
static bool is_instant(const char *cell)
{
    struct date date;
    size_t digits = strspn(cell, "0123456789");
    bool unix_sized = digits >= 10 && digits <= 19 && digits % 3 == 1;
    return date_parse(&date, cell) || (unix_sized && (*cell == '1' || *cell == '2'));
}

void column_observe(struct column *column, const char *cell)
{
    enum content content = content_of(cell);
    column->counts[content]++;

    bool instant = content == CONTENT_NUMBER && is_instant(cell);
    bool year = strspn(cell, "0123456789") == 4 && (cell[4] == '\0' || strcmp(cell + 4, ".0") == 0);
    if (!instant && !year) {
        return;
    }

    double value = strtod(cell, NULL);
    if (column->instants + column->years > 0) {
        column->rose |= value > column->previous;
        column->fell |= value < column->previous;
        column->stood |= value == column->previous;
    }
    column->previous = value;
    column->instants += instant;
    column->years += year;
}

size_t column_filled(const struct column *column)
{
    size_t filled = 0;
    for (size_t content = CONTENT_NUMBER; content < CONTENT_KINDS; content++) {
        filled += column->counts[content];
    }
    return filled;
}

enum name_match column_match(const struct column *column, const char *name)
{
    enum name_match best =
        column->label_count > 1 ? name_match(column->name, name) : NAME_DIFFERENT;
    for (size_t i = 0; i < column->label_count; i++) {
        enum name_match match = name_match(column->labels[i], name);
        best = match > best ? match : best;
    }
    return best;
}

struct column_search columns_search(const struct columns *columns, const char *name,
                                    const bool *taken)
{
    struct column_search search = {.index = NO_INDEX};
    for (size_t i = 0; i < columns->count; i++) {
        const struct column *column = &columns->items[i];
        enum name_match match = taken && taken[i] ? NAME_DIFFERENT : column_match(column, name);
        if (match > search.match) {
            search = (struct column_search){.match = match, .index = i};
        }
        if (match == search.match && match != NAME_DIFFERENT) {
            name_list_add(&search.candidates, column->name);
        }
    }
    return search;
}

struct name_list columns_list(const struct columns *columns)
{
    struct name_list list = {0};
    for (size_t i = 0; i < columns->count; i++) {
        name_list_add(&list, columns->items[i].name);
    }
    return list;
}
