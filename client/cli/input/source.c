#include "source.h"

#include "memory.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HEAD_BYTES = 256 * 1024, COPY_BYTES = 64 * 1024, PIPE_PATIENCE_MS = 2000 };

static bool fail(const struct source *source, const char *action)
{
    return listener_fail(source->listener, "cannot %s %s: %s", action, source->name,
                         strerror(errno));
}

static bool is_ready(int fd, int timeout_ms)
{
    struct pollfd watched = {.fd = fd, .events = POLLIN};
    return poll(&watched, 1, timeout_ms) > 0;
}

/* Waits for some bytes, even if another program has made the pipe non-blocking. */
static size_t read_pipe(struct source *source, char *bytes, size_t room)
{
    ssize_t size = 0;
    while ((size = read(source->fd, bytes, room)) < 0 && (errno == EINTR || errno == EAGAIN)) {
        is_ready(source->fd, -1);
    }
    if (size < 0) {
        fail(source, "read");
    }
    source->ended = size <= 0;
    return size > 0 ? (size_t)size : 0;
}

static int open_temporary(void)
{
    const char *folder = getenv("TMPDIR");
    char *path = memory_printf("%s/kalmanctl.XXXXXX", folder && *folder ? folder : "/tmp");
    int fd = mkostemp(path, O_CLOEXEC);
    if (fd >= 0) {
        unlink(path);
    }
    free(path);
    return fd;
}

static bool write_all(int fd, const char *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, bytes + done, size - done);
        if (written < 0 && errno != EINTR) {
            return false;
        }
        done += written > 0 ? (size_t)written : 0;
    }
    return true;
}

static bool copy_pipe(struct source *source, int copy)
{
    char bytes[COPY_BYTES];
    bool told = false;
    while (!source->ended) {
        if (!told && !is_ready(source->fd, PIPE_PATIENCE_MS)) {
            listener_note(source->listener,
                          "waiting for the end of %s; only a lone - is answered line by line",
                          source->name);
            told = true;
        }
        size_t size = read_pipe(source, bytes, sizeof bytes);
        if (!write_all(copy, bytes, size)) {
            return fail(source, "keep a temporary copy of");
        }
        source->size += (off_t)size;
    }
    return !source->listener->failed;
}

static bool replace_with_copy(struct source *source)
{
    int copy = open_temporary();
    if (copy < 0) {
        return fail(source, "make a temporary copy of");
    }
    bool copied = copy_pipe(source, copy);
    close(source->fd);
    source->fd = copy;
    return copied;
}

bool source_open(struct source *source, const char *path, bool may_stream,
                 struct listener *listener)
{
    bool standard = strcmp(path, "-") == 0;
    *source = (struct source){
        .name = standard ? "standard input" : path,
        .listener = listener,
        .fd = standard ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC),
    };
    struct stat status;
    if (source->fd < 0 || fstat(source->fd, &status) != 0) {
        return fail(source, "open");
    }

    /* The files of /proc have no size, and have other contents each time they are read. */
    if (S_ISREG(status.st_mode) && status.st_size > 0) {
        source->start = source->offset = lseek(source->fd, 0, SEEK_CUR);
        source->size = status.st_size;
        return true;
    }
    if (!standard || !may_stream) {
        return replace_with_copy(source);
    }
    source->streamed = true;
    source->head = memory_array(HEAD_BYTES, 1);
    source_extend(source);
    return !listener->failed;
}

void source_close(struct source *source)
{
    if (source->fd >= 0) {
        close(source->fd);
    }
    free(source->head);
}

static size_t read_file(struct source *source, char *bytes, size_t size)
{
    ssize_t got = pread(source->fd, bytes, size, source->offset);
    if (got < 0) {
        fail(source, "read");
    } else if (got == 0) {
        listener_fail(source->listener, "%s was cut short while it was being read", source->name);
    }
    return got > 0 ? (size_t)got : 0;
}

static size_t read_stream(struct source *source, char *bytes, size_t room)
{
    struct listener *listener = source->listener;
    if (listener->idle && !is_ready(source->fd, 0) && !listener->idle(listener->context)) {
        source->released = false;
        return 0;
    }
    return read_pipe(source, bytes, room);
}

size_t source_read(struct source *source, char *bytes, size_t room)
{
    off_t left = source->size - source->offset;
    if (left <= 0) {
        return source->released && !source->ended ? read_stream(source, bytes, room) : 0;
    }
    size_t size = left < (off_t)room ? (size_t)left : room;
    if (source->streamed) {
        memcpy(bytes, source->head + source->offset, size);
    } else {
        size = read_file(source, bytes, size);
    }
    source->offset += (off_t)size;
    return size;
}

void source_rewind(struct source *source)
{
    assert(!source->released);
    source->offset = source->start;
}

bool source_is_cut(const struct source *source)
{
    return source->streamed && !source->ended;
}

bool source_extend(struct source *source)
{
    if (!source_is_cut(source) || source->size == HEAD_BYTES) {
        return false;
    }
    do {
        size_t used = (size_t)source->size;
        source->size += (off_t)read_pipe(source, source->head + used, HEAD_BYTES - used);
    } while (!source->ended && source->size < HEAD_BYTES && is_ready(source->fd, 0));
    return true;
}

void source_release(struct source *source)
{
    source->released = source->streamed;
}
