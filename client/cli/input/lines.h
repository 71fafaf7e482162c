/* Lines of UTF-8, whatever the encoding and the line ends. */
#ifndef KALMANCTL_LINES_H
#define KALMANCTL_LINES_H

#include "decoder.h"

enum { LINES_MAX_BYTES = 1024 * 1024 };

struct lines {
    struct decoder decoder;
    uint64_t number;       /* of the latest line, from 1 */
    uint64_t first_mended; /* the first line that was taken for Windows-1252, or 0 */

    char *buffer;
    size_t start, end;
    bool after_return; /* so a line feed that comes next ends no line of its own */
    char *mended;
};

void lines_open(struct lines *lines, struct source *source, const char *encoding);
void lines_close(struct lines *lines);
void lines_rewind(struct lines *lines);

/* The next line without its end, for the caller to cut up; it lasts until the next call. NULs have
 * become spaces. NULL at the end, or on failure. */
char *lines_next(struct lines *lines);

#endif
