/* A copy of the whole database, a part at a time. */
#include <unistd.h>

#include "analysis/job.h"

struct backup {
    struct job job;
    const struct registry *registry;
    int copy;
    uint64_t offset;
};

static bool run(struct job *job, struct error *err)
{
    struct backup *backup = (struct backup *)job;
    if (backup->copy < 0) {
        backup->copy = registry_back_up(backup->registry, &job->cancelled, err);
        if (backup->copy < 0) {
            return false;
        }
        job->total_bytes = (uint64_t)lseek(backup->copy, 0, SEEK_END);
    }

    job->data.size = 0;
    if (!buffer_reserve(&job->data, JOB_DATA_BYTES)) {
        return fail_memory(err);
    }
    ssize_t size = pread(backup->copy, job->data.bytes, JOB_DATA_BYTES, (off_t)backup->offset);
    if (size <= 0) {
        return fail(err, ERROR_UNAVAILABLE, "the server cannot read back its copy of the database");
    }

    job->data.size = (size_t)size;
    backup->offset += (uint64_t)size;
    job->done = backup->offset >= job->total_bytes;
    return true;
}

static void release(struct job *job)
{
    struct backup *backup = (struct backup *)job;
    if (backup->copy >= 0) {
        close(backup->copy);
    }
}

struct job *backup_create(const struct registry *registry, struct error *err)
{
    struct backup *backup = job_create(sizeof *backup, run, release, err);
    if (backup != NULL) {
        backup->registry = registry;
        backup->copy = -1;
    }
    return (struct job *)backup;
}
