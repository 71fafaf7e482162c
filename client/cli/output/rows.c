#include "rows.h"

#include "grid.h"
#include "memory.h"
#include "number.h"
#include "time_text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_PLAIN_SCORE 1e6

struct rows {
    enum format format;
    char **names;
    unsigned *ranks;
    size_t column_count;
    size_t column; /* of the next cell */
    bool started;
    struct grid *grid;
};

struct rows *rows_begin(enum format format)
{
    struct rows *rows = memory_array(1, sizeof *rows);
    rows->format = format;
    return rows;
}

void rows_column(struct rows *rows, const char *format, ...)
{
    rows->names = memory_resize(rows->names, rows->column_count + 1, sizeof *rows->names);
    rows->ranks = memory_resize(rows->ranks, rows->column_count + 1, sizeof *rows->ranks);
    rows->ranks[rows->column_count] = 0;

    va_list arguments;
    va_start(arguments, format);
    rows->names[rows->column_count++] = memory_vprintf(format, arguments);
    va_end(arguments);
}

void rows_rank(struct rows *rows, unsigned rank)
{
    rows->ranks[rows->column_count - 1] = rank;
}

void rows_columns(struct rows *rows, const char *names)
{
    while (*names != '\0') {
        size_t length = strcspn(names, " ");
        rows_column(rows, "%.*s", (int)length, names);
        names += length + strspn(names + length, " ");
    }
}

static void put_character(char character)
{
    *output_reserve(1) = character;
    output_commit(1);
}

static void start(struct rows *rows)
{
    rows->started = true;
    if (rows->format == FORMAT_TABLE) {
        rows->grid = grid_create(rows->names, rows->column_count);
    }
    for (size_t i = 0; rows->format == FORMAT_TABLE && i < rows->column_count; i++) {
        grid_rank(rows->grid, i, rows->ranks[i]);
    }
    for (size_t i = 0; rows->format == FORMAT_CSV && i < rows->column_count; i++) {
        output_csv_text(rows->names[i]);
        put_character(i + 1 < rows->column_count ? ',' : '\n');
    }
}

static void begin_cell(struct rows *rows)
{
    if (!rows->started) {
        start(rows);
    }
    if (rows->format == FORMAT_JSON) {
        output_bytes("{", rows->column == 0);
        output_json_text(rows->names[rows->column]);
        put_character(':');
    }
}

static void end_cell(struct rows *rows)
{
    if (rows->format == FORMAT_TABLE) {
        return;
    }
    if (++rows->column < rows->column_count) {
        put_character(',');
        return;
    }
    rows->column = 0;
    output_string(rows->format == FORMAT_JSON ? "}\n" : "\n");
}

void rows_styled_text(struct rows *rows, const char *text, enum style style)
{
    begin_cell(rows);
    switch (rows->format) {
    case FORMAT_TABLE:
        grid_add(rows->grid, text, false, style);
        break;
    case FORMAT_CSV:
        output_csv_text(text);
        break;
    case FORMAT_JSON:
        output_json_text(text);
        break;
    }
    end_cell(rows);
}

void rows_text(struct rows *rows, const char *text)
{
    rows_styled_text(rows, text, STYLE_PLAIN);
}

void rows_numeral(struct rows *rows, const char *text)
{
    begin_cell(rows);
    if (rows->format == FORMAT_TABLE) {
        grid_add(rows->grid, text, true, STYLE_PLAIN);
    } else {
        output_string(text);
    }
    end_cell(rows);
}

void rows_estimate(struct rows *rows, double value, double deviation)
{
    if (rows->format == FORMAT_TABLE) {
        char text[NUMBER_TEXT_SIZE];
        number_rounded(text, value, number_digits_for(value, deviation));
        rows_numeral(rows, text);
    } else if (rows->format == FORMAT_JSON && !isfinite(value)) {
        rows_numeral(rows, "null");
    } else {
        begin_cell(rows);
        output_commit(number_exact(output_reserve(NUMBER_TEXT_SIZE), value));
        end_cell(rows);
    }
}

void rows_number(struct rows *rows, double value)
{
    rows_estimate(rows, value, NAN);
}

void rows_rough(struct rows *rows, double value)
{
    if (rows->format != FORMAT_TABLE) {
        rows_number(rows, value);
        return;
    }
    char text[NUMBER_TEXT_SIZE];
    number_rounded(text, value, NUMBER_ROUGH_DIGITS);
    rows_numeral(rows, text);
}

void rows_with_deviation(struct rows *rows, double value, double deviation)
{
    rows_estimate(rows, value, deviation);
    rows_rough(rows, deviation);
}

void rows_score(struct rows *rows, double value)
{
    if (rows->format != FORMAT_TABLE || !(fabs(value) < MAX_PLAIN_SCORE)) {
        rows_rough(rows, value);
        return;
    }
    char text[NUMBER_TEXT_SIZE];
    snprintf(text, sizeof text, "%.2f", value);
    rows_numeral(rows, strcmp(text, "-0.00") == 0 ? "0.00" : text);
}

void rows_blank(struct rows *rows)
{
    rows_number(rows, NAN);
}

void rows_integer(struct rows *rows, int64_t value)
{
    char text[NUMBER_TEXT_SIZE];
    number_integer(text, value);
    rows_numeral(rows, text);
}

void rows_time(struct rows *rows, int64_t time_ns, bool date)
{
    char text[TIME_TEXT_SIZE];
    time_text(text, time_ns, date);

    if (date && rows->format != FORMAT_CSV) {
        rows_text(rows, text);
    } else {
        rows_numeral(rows, text);
    }
}

void rows_flush(struct rows *rows)
{
    /* A table's heading waits for a row to take its widths from. */
    if (!rows->started && rows->format != FORMAT_TABLE) {
        start(rows);
    }
    if (rows->grid != NULL) {
        grid_leave_room(rows->grid);
        grid_print(rows->grid);
    }
    output_flush();
}

void rows_end(struct rows *rows)
{
    if (rows == NULL) {
        return;
    }
    if (!rows->started) {
        start(rows);
    }
    if (rows->grid != NULL) {
        grid_print(rows->grid);
        grid_destroy(rows->grid);
    }
    output_flush();

    for (size_t i = 0; i < rows->column_count; i++) {
        free(rows->names[i]);
    }
    free(rows->names);
    free(rows->ranks);
    free(rows);
}
