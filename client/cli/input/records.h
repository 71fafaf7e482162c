/* The lines that matter, cut into cells: no blank lines, comments or rows of bare delimiters. */
#ifndef KALMANCTL_RECORDS_H
#define KALMANCTL_RECORDS_H

#include "cells.h"
#include "lines.h"

struct records {
    struct source source;
    struct lines lines;
    char delimiter;

    /* Of the latest record. */
    struct cells cells;
    uint64_t line;
    bool after_blank;
};

/* Close them even after a failure. */
bool records_open(struct records *records, const char *path, bool may_stream, const char *encoding,
                  struct listener *listener);
void records_close(struct records *records);
void records_rewind(struct records *records);

/* False at the end, or on failure. */
bool records_next(struct records *records);

/* The next record, uncut; NULL at the end, or on failure. */
char *records_next_line(struct records *records);

/* The next # comment before line `end`, cut up as if it were a record. */
bool records_next_comment(struct records *records, uint64_t end);

/* Fails at the latest record's line, with the arguments of printf. */
#define records_fail(records, ...)                                                                 \
    listener_fail_at((records)->source.listener, (records)->source.name, (records)->line,          \
                     __VA_ARGS__)

#endif
