/* The bytes of a file or a stream, which can be read more than once.
 *
 * A file is read up to the size it had when it was opened, so what is sent is what was checked.
 * A stream keeps its head: reading stops at the end of that until source_release. */
#ifndef KALMANCTL_SOURCE_H
#define KALMANCTL_SOURCE_H

#include "listener.h"

#include <sys/types.h>

struct source {
    const char *name; /* for messages */
    struct listener *listener;
    int fd;
    off_t start, offset, size; /* of a stream, within its head */

    bool streamed;
    char *head;
    bool ended;    /* the stream has no more to come */
    bool released; /* it may be read beyond its head */
};

/* "-" is standard input, which is streamed if it may be and is no plain file. Any other pipe is
 * read to its end into a temporary file. Close the source even after a failure. */
bool source_open(struct source *source, const char *path, bool may_stream,
                 struct listener *listener);
void source_close(struct source *source);

/* 0 at the end, or on failure. */
size_t source_read(struct source *source, char *bytes, size_t room);

/* Not after source_release. */
void source_rewind(struct source *source);

/* Whether reading stops short of the real end, and so perhaps in the middle of a line. */
bool source_is_cut(const struct source *source);

/* Waits for more of a stream, and adds all that has arrived to its head. False if the head is
 * full or already holds everything. */
bool source_extend(struct source *source);

void source_release(struct source *source);

#endif
