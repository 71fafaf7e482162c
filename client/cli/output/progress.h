/* The progress bar. It appears only if standard error is a terminal and the work is slow, and it
 * gives way to reports and to output on the terminal. */
#ifndef KALMANCTL_PROGRESS_H
#define KALMANCTL_PROGRESS_H

#include <stdint.h>

/* Cheap enough to call for every batch. With a total of 0 it shows the count alone. */
void progress_show(const char *label, uint64_t done, uint64_t total);

/* Takes the bar off the screen until the next progress_show. */
void progress_clear(void);

#endif
