#include "content.h"

#include "ascii.h"
#include "date.h"
#include "decimal.h"

#include <string.h>

static bool starts_like_a_value(const char *cell)
{
    bool is_rate_unit = strncmp(cell, "1/", 2) == 0 && ascii_is_letter(cell[2]);
    return (ascii_is_digit(cell[strspn(cell, "+-.")]) && !is_rate_unit) ||
           decimal_is_spreadsheet_error(cell);
}

enum content content_of(const char *cell)
{
    if (decimal_is_missing(cell)) {
        return *cell == '\0' ? CONTENT_EMPTY : CONTENT_MISSING;
    }
    double value = 0;
    char mark = 0;
    if (decimal_parse(&value, cell, &mark) != DECIMAL_MALFORMED) {
        return CONTENT_NUMBER;
    }
    struct date date;
    if (date_parse(&date, cell)) {
        return CONTENT_DATE;
    }
    if (date_parse_clock(&date.clock, cell)) {
        return CONTENT_CLOCK;
    }
    return starts_like_a_value(cell) ? CONTENT_GARBLED : CONTENT_WORD;
}
