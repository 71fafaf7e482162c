/* One client: its bytes in, its requests served in order, its responses out.
 *
 * Both directions are bounded. A connection with too much unsent output is not served, and one with
 * too much unserved input is not read, so a client that stops reading ends up blocked by TCP. */
#ifndef NET_CONNECTION_H
#define NET_CONNECTION_H

#include "net/outbox.h"
#include "net/server.h"

struct connection {
    uv_tcp_t socket;
    struct server *server;

    struct buffer input;
    size_t served; /* bytes of it */
    bool reading;
    bool peer_ended;

    struct outbox outbox;
    uv_write_t write;
    struct buffer in_flight; /* what `write` is sending */

    /* It takes no more requests, and closes once its responses are out. */
    bool dismissed;
    uv_shutdown_t shutdown;
    uint64_t linger_until_ms; /* 0 until the shutdown */

    struct task *task; /* answers the current request; the next ones wait */

    /* What a request that was put off has found out so far. */
    struct compiled *prepared;
    uint64_t awaited_ticket;

    struct list watches;
    size_t watch_count;

    /* In the server's lists. `queue` is the one of ready, await_disk and await_task it is in. */
    struct link listed;
    struct link writing;
    struct link holding;
    struct link queued;
    struct list *queue;
};

void connection_accept(struct server *server);

/* Serves requests for one slice of time, and leaves the connection in `ready` if it has more. */
void connection_serve(struct connection *connection);
void connection_write(struct connection *connection);
void connection_tick(struct connection *connection);

/* Acts on the store's progress. */
void connection_release(struct connection *connection);

/* Moves it to one of the server's queues, or out of them for NULL. */
void connection_enqueue(struct connection *connection, struct list *queue);
void connection_wake_all(struct list *queue);

/* The response is sent once the ticket is durable. Without memory for it the connection is
 * dismissed, which a client sees as any other lost connection. */
void connection_send(struct connection *connection, PB(Response) * response, uint64_t id,
                     uint64_t ticket);
void connection_send_error(struct connection *connection, uint64_t id, const struct error *err);

/* Whether there is nothing on its way to the client. */
bool connection_is_drained(const struct connection *connection);

/* Marks the request at the head of the input as answered, for one that had been put off. */
void connection_skip_request(struct connection *connection);

void connection_dismiss(struct connection *connection);

/* Its memory stays valid until the loop runs again. */
void connection_close(struct connection *connection);

#endif
