/* A database file in a folder of its own, for one test. */
#ifndef TESTS_SCRATCH_H
#define TESTS_SCRATCH_H

#include "storage/store.h"

/* A checked fixture. */
void scratch_setup(void);
void scratch_teardown(void);

const char *scratch_path(void);

/* Removes the database, to start again with none. */
void scratch_clear(void);

/* For a store's `wake`. scratch_await_disk flushes, and waits until all is durable or has failed.
 */
void scratch_wake(void *context);
bool scratch_await_disk(struct store *store);

#endif
