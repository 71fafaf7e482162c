/* The writes between two flushes, and how they become SQL. Private to the storage module. */
#ifndef STORAGE_BATCH_H
#define STORAGE_BATCH_H

#include <sqlite3.h>

#include "journal.h"

enum change_kind { CHANGE_SAVE, CHANGE_ERASE, CHANGE_MARK_DAMAGED };

/* One allocation, with its texts and blobs behind it. The blobs are not yet sealed. */
struct change {
    struct change *next;
    enum change_kind kind;
    struct store_save save;
};

struct batch {
    struct batch *next;
    uint64_t ticket;
    size_t bytes;

    struct change *first_change;
    struct change *last_change;
    struct journal_row journal;
    uint64_t trim_before; /* 0 for none */
};

bool batch_add_change(struct batch *batch, enum change_kind kind, const struct store_save *save);

/* Drops the changes after this one, or all for NULL. */
void batch_drop_changes(struct batch *batch, struct change *last_kept);

/* Frees the batches that follow it too. */
void batch_free(struct batch *batch);

struct batch_writer;

/* NULL on failure, with the reason in SQLite's error. */
struct batch_writer *batch_writer_create(sqlite3 *db);
void batch_writer_destroy(struct batch_writer *writer);

/* Commits a chain of batches as one transaction. It can be tried again after a failure. */
bool batch_commit(struct batch_writer *writer, struct batch *batches,
                  char message[STORE_MESSAGE_BYTES]);

#endif
