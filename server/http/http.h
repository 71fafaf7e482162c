/* The read-only HTTP interface: health, metrics, JSON and the dashboard.
 *
 * It runs on threads of its own and is just another client of the daemon's loop, with its user's
 * token. So it locks no session, cannot hold the loop up, and has no rules of access to get wrong.
 */
#ifndef HTTP_HTTP_H
#define HTTP_HTTP_H

#include <sys/socket.h>

#include "base/error.h"

/* All of it is borrowed until http_stop. The functions may be called from any thread. */
struct http_options {
    struct sockaddr_storage address;
    const char *hosts;    /* further names to accept in the Host header, separated by commas */
    const char *tls_cert; /* PEM files; NULL for plain HTTP */
    const char *tls_key;

    /* A blocking socket that speaks the wire protocol without TLS, or -1. The caller closes it. */
    int (*connect)(void *context);

    /* Whether the daemon can store what it is sent. */
    bool (*is_storing)(void *context);
    void *context;
};

struct http;

/* Sets options->address to the one it listens on, which tells the port if that was 0. */
struct http *http_start(struct http_options *options, struct error *err);

/* Reads the certificate and key again. After a failure the old ones stay in use. */
bool http_reload(struct http *http, struct error *err);

/* Enforces the time limits of its connections. Call it a few times a second. */
void http_tick(struct http *http);

/* The loop has stopped answering by now, and has closed its ends of the sockets. */
void http_stop(struct http *http);

#endif
