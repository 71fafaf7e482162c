/* What a cell holds, as far as its own text shows. */
#ifndef KALMANCTL_CONTENT_H
#define KALMANCTL_CONTENT_H

enum content {
    CONTENT_EMPTY,
    CONTENT_MISSING, /* NA and its like */
    CONTENT_NUMBER,
    CONTENT_DATE,
    CONTENT_CLOCK,   /* a time of day */
    CONTENT_GARBLED, /* starts like a value and is none */
    CONTENT_WORD,
    CONTENT_KINDS,
};

enum content content_of(const char *cell);

#endif
