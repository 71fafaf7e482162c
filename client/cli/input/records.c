#include "records.h"

#include "ascii.h"
#include "decimal.h"

#include <string.h>

bool records_open(struct records *records, const char *path, bool may_stream, const char *encoding,
                  struct listener *listener)
{
    cells_init(&records->cells);
    lines_open(&records->lines, &records->source, encoding);
    return source_open(&records->source, path, may_stream, listener);
}

void records_close(struct records *records)
{
    source_close(&records->source);
    lines_close(&records->lines);
    cells_free(&records->cells);
}

void records_rewind(struct records *records)
{
    lines_rewind(&records->lines);
}

static char *skip_blanks(char *text)
{
    while (ascii_is_blank(*text)) {
        text++;
    }
    return text;
}

/* Besides comments: the fence around pasted text, and the line that tells Excel the delimiter. */
static bool is_remark(const char *text)
{
    switch (*text) {
    case '#':
        return !decimal_is_spreadsheet_error(text);
    case '/':
        return text[1] == '/';
    case '`':
        return strncmp(text, "```", 3) == 0;
    case 's':
        return strncmp(text, "sep=", 4) == 0;
    default:
        return false;
    }
}

char *records_next_line(struct records *records)
{
    records->after_blank = false;
    for (char *line; (line = lines_next(&records->lines));) {
        const char *text = skip_blanks(line);
        if (*text != '\0' && !is_remark(text)) {
            records->line = records->lines.number;
            return line;
        }
        records->after_blank |= *text == '\0';
    }
    return NULL;
}

static bool split(struct records *records, char *line)
{
    enum cells_status status = cells_split(&records->cells, line, records->delimiter);
    size_t size = 0;
    while (status == CELLS_OPEN_QUOTE && size <= LINES_MAX_BYTES) {
        line = lines_next(&records->lines);
        if (!line && source_is_cut(&records->source)) {
            return false;
        }
        status = line ? cells_continue(&records->cells, line) : CELLS_BAD_QUOTE;
        size += line ? strlen(line) + 1 : 0;
    }
    return status == CELLS_DONE || records_fail(records, "a quote opens here and is never closed");
}

bool records_next(struct records *records)
{
    bool after_bare_row = false;
    for (char *line; (line = records_next_line(records)) && split(records, line);) {
        /* A lone "" is how a table of one column holds a missing value. */
        if (records->cells.count == 1 || cells_filled_width(&records->cells) > 0) {
            records->after_blank |= after_bare_row;
            return true;
        }
        after_bare_row = true;
    }
    return false;
}

bool records_next_comment(struct records *records, uint64_t end)
{
    for (char *line; records->lines.number + 1 < end && (line = lines_next(&records->lines));) {
        line = skip_blanks(line);
        if (*line == '#' &&
            cells_split(&records->cells, line + 1, records->delimiter) == CELLS_DONE) {
            records->line = records->lines.number;
            return true;
        }
    }
    return false;
}
