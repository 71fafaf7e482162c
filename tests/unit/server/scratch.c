#include "scratch.h"

#include <check.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char folder[256];
static char path[300];
static sem_t news;

void scratch_setup(void)
{
    const char *parent = getenv("TMPDIR");
    snprintf(folder, sizeof folder, "%s/kalmand-test-XXXXXX", parent != NULL ? parent : "/tmp");
    ck_assert_ptr_nonnull(mkdtemp(folder));
    snprintf(path, sizeof path, "%s/state.db", folder);
    sem_init(&news, 0, 0);
}

void scratch_clear(void)
{
    static const char *const suffixes[] = {"", "-wal", "-shm", "-journal"};
    for (size_t i = 0; i < sizeof suffixes / sizeof suffixes[0]; i++) {
        char name[sizeof path + 16];
        snprintf(name, sizeof name, "%s%s", path, suffixes[i]);
        unlink(name);
    }
}

void scratch_teardown(void)
{
    scratch_clear();
    ck_assert_int_eq(rmdir(folder), 0);
}

const char *scratch_path(void)
{
    return path;
}

void scratch_wake(void *context)
{
    (void)context;
    sem_post(&news);
}

bool scratch_await_disk(struct store *store)
{
    store_flush(store);
    for (;;) {
        struct store_progress progress;
        store_progress(store, &progress);
        if (progress.durable_ticket + 1 == store_ticket(store) || progress.failing) {
            return !progress.failing;
        }
        sem_wait(&news);
    }
}
