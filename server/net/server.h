/* The daemon's loop.
 *
 * Callbacks only note what has happened. The work is done in one place, a turn, just before the
 * loop would sleep: serve each ready connection for a short slice, write what may be sent, and hand
 * the turn's changes to the disk as one batch. */
#ifndef NET_SERVER_H
#define NET_SERVER_H

#include <uv.h>

#include "session/registry.h"

struct server_options {
    const char *listen;
    bool insecure; /* it may listen beyond loopback */
    struct registry_options registry;
};

enum { SERVER_READ_BYTES = 256 << 10 };

struct server {
    uv_loop_t loop;
    uv_tcp_t listener;
    uv_prepare_t turn;
    uv_idle_t stay_awake;
    uv_timer_t tick;
    uv_async_t disk_news;
    uv_signal_t signals[2];

    struct registry registry;
    struct arena arena; /* of the request being served */
    char read_buffer[SERVER_READ_BYTES];

    /* Connections. */
    struct list connections;
    struct list ready;        /* may have a request to serve */
    struct list writing;      /* may have something to send */
    struct list holding;      /* have responses that wait for the disk */
    struct list await_disk;   /* have a request to try again after the next commit */
    struct list await_task;   /* or after the next task ends */
    uint64_t released_ticket; /* the durable ticket as `holding` last saw it */

    size_t running_tasks;
    size_t running_long_tasks;
    struct list queued_tasks;
    struct list audiences_due;

    bool connection_waiting; /* libuv listens no further until it has been taken */
    bool stopping;
    uint64_t stop_deadline_ms;
};

/* Serves until SIGTERM or SIGINT. Returns false, having logged why, if it could not start or could
 * not store everything at the end. */
bool server_run(const struct server_options *options);

#endif
