/* One row of a file, read. */
#ifndef KALMANCTL_INPUT_ROW_H
#define KALMANCTL_INPUT_ROW_H

#include <stddef.h>
#include <stdint.h>

struct input_row {
    int64_t time_ns; /* in a file without times, the row's number within its key, from 1 */
    uint64_t line;
    size_t key;      /* 0 where there are no keys */
    size_t channel;  /* NO_INDEX unless the row names one */
    double values[]; /* one for each of the schema's inputs */
};

static inline size_t input_row_size(size_t input_count)
{
    return sizeof(struct input_row) + input_count * sizeof(double);
}

#endif
