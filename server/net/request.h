/* Serving one request. To add a kind, write its handler and give it a row in request.c. */
#ifndef NET_REQUEST_H
#define NET_REQUEST_H

#include "net/connection.h"
#include "session/player.h"

/* Returns false if the request has been put off, and must be served again when the connection is.
 */
bool request_serve(struct connection *connection, const uint8_t *bytes, size_t size);

struct call {
    struct connection *connection;
    struct registry *registry;
    struct arena *arena; /* until the handler returns */
    uint64_t id;
    struct error *err;
    bool put_off;
};

/* A handler answers, or starts a task that will, and returns true. Or it returns false, having
 * changed nothing, with either `err` or `put_off` set. */
typedef bool request_handler(struct call *call, const PB(Request) * request);

request_handler serve_ping, serve_open, serve_push, serve_show, serve_list, serve_reset,
    serve_delete, serve_models, serve_check, serve_simulate, serve_history, serve_smooth,
    serve_forecast, serve_fit, serve_watch, serve_unwatch, serve_auth, serve_stats, serve_backup,
    serve_export, serve_import;

/* The helpers below return false or NULL in the same way. */

/* Fails if the call's arena did, so that a handler can build its response without checking. */
bool call_reply(struct call *call, PB(Response) * response, uint64_t ticket);
bool call_reply_done(struct call *call, uint64_t ticket);

/* Waits until the ticket is durable. While the disk is failing, fails instead. */
bool call_await_ticket(struct call *call, uint64_t ticket);

/* Waits for the ticket as it was when the request was first served, unless the disk is failing. */
bool call_await_earlier(struct call *call, uint64_t ticket);

/* Waits until the disk has caught up enough to take more. */
bool call_await_room(struct call *call);

/* Waits until the session is not busy. The second also refuses a damaged one. */
struct session *call_any_session(struct call *call, const char *name);
struct session *call_session(struct call *call, const char *name);

/* Waits until the model is compiled. It is valid until the handler returns. */
struct compiled *call_model(struct call *call, const PB(ModelSource) * source);

/* The request that `source` makes, as catalog_request_key gives it, in the call's arena. */
const char *call_model_key(struct call *call, const PB(ModelSource) * source);

/* From the wire to our own types. */
const struct model_setting *read_settings(struct arena *arena, PB(Setting) *const *settings,
                                          size_t count);
unsigned read_detail(const PB(Detail) * detail);
bool read_range(struct range *range, const PB(Range) * message, struct error *err);

#endif
