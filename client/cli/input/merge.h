/* The rows of several files as one sequence, by key and time. Rows of equal time become one where
 * their files hold different columns of the same channel. */
#ifndef KALMANCTL_MERGE_H
#define KALMANCTL_MERGE_H

#include "reader.h"

struct merge;

/* Borrows the readers, which have been checked. */
struct merge *merge_create(struct reader *readers, size_t count);
void merge_destroy(struct merge *merge);

struct merged_row {
    const struct input_row *row; /* lasts until the next call */
    const struct reader *reader; /* the first that it comes from */
    size_t parts;                /* how many rows went into it */
};

/* False at the end, or on failure. At the end, tells of rows that found no partner. */
bool merge_next(struct merged_row *merged, struct merge *merge);

#endif
