#include "backup.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "database.h"

enum { STEPS_BETWEEN_CHECKS = 1000 };

static void name_copy(char name[PATH_MAX], const char *path, const char *suffix)
{
    snprintf(name, PATH_MAX, "%s-backup-in-progress%s", path, suffix);
}

void store_backup_remove_leftover(const char *path)
{
    char name[PATH_MAX];
    name_copy(name, path, "");
    unlink(name);
    name_copy(name, path, "-journal");
    unlink(name);
}

static int is_cancelled(void *cancelled)
{
    return *(atomic_bool *)cancelled;
}

/* VACUUM INTO reads in one transaction. The backup API would start again at every commit. */
static bool copy_into(const char *name, const char *path, atomic_bool *cancelled,
                      char message[STORE_MESSAGE_BYTES])
{
    sqlite3 *db = NULL;
    char *sql = sqlite3_mprintf("PRAGMA synchronous = OFF; VACUUM INTO %Q", name);
    bool copied = database_connect(&db, path, SQLITE_OPEN_READONLY) && sql != NULL;

    if (copied) {
        sqlite3_progress_handler(db, STEPS_BETWEEN_CHECKS, is_cancelled, cancelled);
        copied = sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK;
    }
    if (!copied) {
        database_explain(message, db, "cannot copy the database");
    }
    sqlite3_free(sql);
    sqlite3_close(db);
    return copied;
}

int store_backup(const char *path, atomic_bool *cancelled, char message[STORE_MESSAGE_BYTES])
{
    /* One at a time, since the copy has one name while it is made. */
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    char name[PATH_MAX];
    char reason[80];
    name_copy(name, path, "");

    pthread_mutex_lock(&mutex);
    int copy = open(name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (copy < 0) {
        snprintf(message, STORE_MESSAGE_BYTES, "cannot make a file beside the database: %s",
                 strerror_r(errno, reason, sizeof reason));
    } else if (!copy_into(name, path, cancelled, message)) {
        close(copy);
        copy = -1;
    }
    store_backup_remove_leftover(path);
    pthread_mutex_unlock(&mutex);
    return copy;
}
