/* SQLite's own files, with faults.
 *
 * With FAULT_SHADOWS set, each sync also copies the file to NAME.synced. That copy is all that a
 * disk promises to have after the power is lost. */
#include <fcntl.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "control.h"

enum { EXIT_POWER_LOST = 77 };

static sqlite3_vfs faulty_vfs;
static sqlite3_vfs *real_vfs;

/* Ours follows the real file. */
struct extra {
    sqlite3_io_methods methods;
    const sqlite3_io_methods *real;
    const char *name;
};

static struct extra *extra_of(sqlite3_file *file)
{
    return (struct extra *)((char *)file + real_vfs->szOsFile);
}

static void maybe_lose_power(void)
{
    if (fault_strikes(FAULT_POWER)) {
        _exit(EXIT_POWER_LOST);
    }
}

static int write_file(sqlite3_file *file, const void *bytes, int size, sqlite3_int64 offset)
{
    maybe_lose_power();
    bool full = fault_strikes(FAULT_FULL);
    bool broken = !full && fault_strikes(FAULT_IO);

    /* A write that fails may have got half way. */
    int result =
        extra_of(file)->real->xWrite(file, bytes, full || broken ? (size + 1) / 2 : size, offset);
    return full ? SQLITE_FULL : broken ? SQLITE_IOERR_WRITE : result;
}

static int truncate_file(sqlite3_file *file, sqlite3_int64 size)
{
    return fault_strikes(FAULT_IO) ? SQLITE_IOERR_TRUNCATE
                                   : extra_of(file)->real->xTruncate(file, size);
}

/* Through SQLite's own descriptor, since closing another would drop its locks. */
static void copy_to_shadow(sqlite3_file *file)
{
    const struct extra *extra = extra_of(file);
    char partial[PATH_MAX];
    char shadow[PATH_MAX];
    snprintf(partial, sizeof partial, "%s.partial", extra->name);
    snprintf(shadow, sizeof shadow, "%s.synced", extra->name);

    sqlite3_int64 size = 0;
    int copy = open(partial, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    extra->real->xFileSize(file, &size);

    char block[1 << 16];
    for (sqlite3_int64 at = 0; at < size; at += sizeof block) {
        int length = (int)(size - at < (sqlite3_int64)sizeof block ? size - at
                                                                   : (sqlite3_int64)sizeof block);
        if (extra->real->xRead(file, block, length, at) != SQLITE_OK ||
            write(copy, block, (size_t)length) != length) {
            abort();
        }
    }
    close(copy);
    rename(partial, shadow);
}

static int sync_file(sqlite3_file *file, int flags)
{
    maybe_lose_power();
    if (fault_strikes(FAULT_IO)) {
        return SQLITE_IOERR_FSYNC;
    }
    if (getenv("FAULT_SHADOWS") != NULL && extra_of(file)->name != NULL) {
        copy_to_shadow(file);
        return SQLITE_OK;
    }
    return extra_of(file)->real->xSync(file, flags);
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                     int *out_flags)
{
    (void)vfs;
    int result = real_vfs->xOpen(real_vfs, name, file, flags, out_flags);
    if (result == SQLITE_OK) {
        struct extra *extra = extra_of(file);
        *extra = (struct extra){*file->pMethods, file->pMethods, name};
        extra->methods.xWrite = write_file;
        extra->methods.xTruncate = truncate_file;
        extra->methods.xSync = sync_file;
        file->pMethods = &extra->methods;
    }
    return result;
}

static int delete_file(sqlite3_vfs *vfs, const char *name, int sync_folder)
{
    (void)vfs;
    char shadow[PATH_MAX];
    snprintf(shadow, sizeof shadow, "%s.synced", name);
    unlink(shadow);
    return real_vfs->xDelete(real_vfs, name, sync_folder);
}

__attribute__((constructor)) static void install(void)
{
    real_vfs = sqlite3_vfs_find(NULL);
    faulty_vfs = *real_vfs;
    faulty_vfs.zName = "faulty";
    faulty_vfs.szOsFile += (int)sizeof(struct extra);
    faulty_vfs.xOpen = open_file;
    faulty_vfs.xDelete = delete_file;
    sqlite3_vfs_register(&faulty_vfs, 1);
}
