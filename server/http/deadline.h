/* Time limits for HTTP connections.
 *
 * libmicrohttpd times only silence, so each byte of a dripping request would start its wait anew.
 * The functions may be called from any thread. */
#ifndef HTTP_DEADLINE_H
#define HTTP_DEADLINE_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

#include "base/list.h"

struct deadlines {
    pthread_mutex_t lock;
    struct list all;
};

struct deadline {
    struct link link;
    int socket;
    _Atomic int64_t due_ms;
};

/* The socket must stay open until the deadline is removed. */
void deadline_add(struct deadlines *deadlines, struct deadline *deadline, int socket, int within_s);
void deadline_remove(struct deadlines *deadlines, struct deadline *deadline);

/* Counts from now. */
void deadline_renew(struct deadline *deadline, int within_s);

/* Shuts down the sockets that are overdue, which their threads take for a client that has left. */
void deadline_enforce(struct deadlines *deadlines);

#endif
