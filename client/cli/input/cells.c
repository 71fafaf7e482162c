#include "cells.h"

#include "ascii.h"
#include "date.h"
#include "memory.h"

#include <string.h>

static const char no_break_space[] = "\u00a0";

/* libcsv would also drop tabs, which may be the delimiter. */
static int is_space(unsigned char c)
{
    return c == ' ';
}

static void *grow_for_parser(void *bytes, size_t size)
{
    return memory_resize(bytes, size, 1);
}

void cells_init(struct cells *cells)
{
    *cells = (struct cells){0};
    csv_init(&cells->parser, 0);
    csv_set_space_func(&cells->parser, is_space);
    csv_set_realloc_func(&cells->parser, grow_for_parser);
}

void cells_free(struct cells *cells)
{
    csv_free(&cells->parser);
    free(cells->items);
    free(cells->text);
}

void cells_add(struct cells *cells, const char *text)
{
    if (cells->count == cells->capacity) {
        cells->capacity = 2 * cells->capacity + 16;
        cells->items = memory_resize(cells->items, cells->capacity, sizeof *cells->items);
    }
    cells->items[cells->count++] = text;
}

static bool is_no_break_space(const char *text)
{
    return text[0] == no_break_space[0] && text[1] == no_break_space[1];
}

static void add_trimmed(struct cells *cells, char *start, char *end)
{
    *end = '\0';
    while (ascii_is_blank(*start) || is_no_break_space(start)) {
        start += ascii_is_blank(*start) ? 1 : 2;
    }
    while (end > start &&
           (ascii_is_blank(end[-1]) || (end - start >= 2 && is_no_break_space(end - 2)))) {
        end -= ascii_is_blank(end[-1]) ? 1 : 2;
    }
    *end = '\0';
    cells_add(cells, start);
}

/* ---- Delimited ---- */

/* Nearly all rows have no quotes, and cutting those in place is several times faster. */
static void split_unquoted(struct cells *cells, char *line, char delimiter)
{
    for (bool more = true; more;) {
        char *end = line;
        while (*end != '\0' && *end != delimiter) {
            end++;
        }
        more = *end != '\0';
        add_trimmed(cells, line, end);
        line = end + 1;
    }
}

static void gather_cell(void *bytes, size_t size, void *context)
{
    struct cells *cells = context;
    if (cells->text_size + size + 1 > cells->text_capacity) {
        cells->text_capacity = 2 * (cells->text_size + size + 1);
        cells->text = memory_resize(cells->text, cells->text_capacity, 1);
    }
    if (size > 0) {
        memcpy(cells->text + cells->text_size, bytes, size);
    }
    cells->text[cells->text_size + size] = '\0';
    cells->text_size += size + 1;
}

static void end_row(int terminator, void *context)
{
    (void)terminator;
    struct cells *cells = context;
    cells->row_ended = true;
    for (size_t start = 0; start < cells->text_size;) {
        size_t end = start + strlen(cells->text + start);
        add_trimmed(cells, cells->text + start, cells->text + end);
        start = end + 1;
    }
}

static enum cells_status parse_quoted(struct cells *cells, const char *line)
{
    size_t length = strlen(line);
    if (csv_parse(&cells->parser, line, length, gather_cell, end_row, cells) != length ||
        csv_parse(&cells->parser, "\n", 1, gather_cell, end_row, cells) != 1) {
        return CELLS_BAD_QUOTE;
    }
    return cells->row_ended ? CELLS_DONE : CELLS_OPEN_QUOTE;
}

static enum cells_status split_quoted(struct cells *cells, const char *line, char delimiter)
{
    csv_set_opts(&cells->parser, 0);
    csv_fini(&cells->parser, NULL, NULL, NULL);
    csv_set_delim(&cells->parser, delimiter == CELLS_UNDIVIDED ? 0 : (unsigned char)delimiter);
    cells->text_size = 0;
    cells->row_ended = false;
    return parse_quoted(cells, line);
}

/* Strictly, or a quote that was never closed would swallow the rows up to the next one. */
enum cells_status cells_continue(struct cells *cells, const char *line)
{
    csv_set_opts(&cells->parser, CSV_STRICT);
    return parse_quoted(cells, line);
}

/* ---- Spaced ---- */

static char *end_of_word(char *word)
{
    return word + strcspn(word, " \t");
}

/* Takes in as many of the next words as still make one date. */
static char *end_of_date(char *word)
{
    enum { MAX_WORDS = 6 };
    char *best = end_of_word(word);
    char *end = best;
    for (int i = 1; i < MAX_WORDS && *end == ' '; i++) {
        end = end_of_word(end + 1);
        char after = *end;
        *end = '\0';
        /* A signed number after the time is far more often a value than a zone. */
        const char *last = strrchr(word, ' ') + 1;
        bool numeric = (*last == '-' || *last == '+') && !strchr(last, ':');
        struct date date;
        best = !numeric && date_parse(&date, word) ? end : best;
        *end = after;
    }
    return best;
}

static void split_spaced(struct cells *cells, char *line, bool joins_dates)
{
    while (*(line += strspn(line, " \t")) != '\0') {
        char *end = *line == '"' ? strchr(line + 1, '"') : NULL;
        if (end) {
            line++;
        } else {
            end = joins_dates ? end_of_date(line) : end_of_word(line);
        }
        char *next = end + (*end != '\0');
        add_trimmed(cells, line, end);
        line = next;
    }
}

enum cells_status cells_split(struct cells *cells, char *line, char delimiter)
{
    cells->count = 0;
    if (delimiter == CELLS_SPACES || delimiter == CELLS_SPACED_DATES) {
        split_spaced(cells, line, delimiter == CELLS_SPACED_DATES);
    } else if (strchr(line, '"')) {
        return split_quoted(cells, line, delimiter);
    } else {
        split_unquoted(cells, line, delimiter);
    }
    return CELLS_DONE;
}

size_t cells_filled_width(const struct cells *cells)
{
    size_t width = cells->count;
    while (width > 0 && *cells->items[width - 1] == '\0') {
        width--;
    }
    return width;
}
