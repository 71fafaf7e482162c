#include "net/request.h"

#include "session/rows.h"

#define BODY(name) [KALMAND__V1__REQUEST__BODY_##name]

static request_handler *const HANDLERS[] = {
    BODY(PING) = serve_ping,         BODY(OPEN) = serve_open,       BODY(PUSH) = serve_push,
    BODY(SHOW) = serve_show,         BODY(LIST) = serve_list,       BODY(RESET) = serve_reset,
    BODY(DELETE) = serve_delete,     BODY(MODELS) = serve_models,   BODY(CHECK) = serve_check,
    BODY(SIMULATE) = serve_simulate, BODY(HISTORY) = serve_history, BODY(SMOOTH) = serve_smooth,
    BODY(FORECAST) = serve_forecast, BODY(FIT) = serve_fit,         BODY(WATCH) = serve_watch,
    BODY(UNWATCH) = serve_unwatch,
};

static bool dispatch(struct call *call, const PB(Request) * request)
{
    size_t kind = request->body_case;
    if (kind >= sizeof HANDLERS / sizeof HANDLERS[0] || HANDLERS[kind] == NULL) {
        return fail(call->err, ERROR_BAD_REQUEST, "the request has no body");
    }
    return HANDLERS[kind](call, request);
}

bool request_serve(struct connection *connection, const uint8_t *bytes, size_t size)
{
    struct server *server = connection->server;
    struct error err;
    struct call call = {connection, &server->registry, &server->arena, .err = &err};

    const PB(Request) *request = wire_decode(call.arena, &call.id, bytes, size, &err);
    if ((request == NULL || !dispatch(&call, request)) && !call.put_off) {
        connection_send_error(connection, call.id, &err);
        if (err.code == ERROR_BAD_FRAME) {
            connection_dismiss(connection);
        }
    }
    arena_reset(call.arena);
    return !call.put_off;
}

bool call_reply(struct call *call, PB(Response) * response, uint64_t ticket)
{
    if (call->arena->failed) {
        return fail_memory(call->err);
    }
    connection_send(call->connection, response, call->id, ticket);
    return true;
}

bool call_reply_done(struct call *call, uint64_t ticket)
{
    PB(Done) done = KALMAND__V1__DONE__INIT;
    return call_reply(call, RESPONSE(DONE, done, &done), ticket);
}

static bool put_off(struct call *call, struct list *queue)
{
    connection_enqueue(call->connection, queue);
    call->put_off = true;
    return false;
}

bool call_await_ticket(struct call *call, uint64_t ticket)
{
    if (ticket <= call->registry->progress.durable_ticket) {
        return true;
    }
    return registry_check_writable(call->registry, call->err) &&
           put_off(call, &call->connection->server->await_disk);
}

bool call_await_room(struct call *call)
{
    return !registry_is_congested(call->registry) ||
           put_off(call, &call->connection->server->await_disk);
}

struct session *call_any_session(struct call *call, const char *name)
{
    struct session *session = registry_find(call->registry, name, call->err);
    if (session != NULL && session->busy != NULL) {
        put_off(call, &call->connection->server->await_task);
        return NULL;
    }
    return session;
}

struct session *call_session(struct call *call, const char *name)
{
    struct session *session = call_any_session(call, name);
    if (session != NULL && session->damaged) {
        error_set(call->err, ERROR_DAMAGED,
                  "what is stored for session '%s' is damaged; restore a "
                  "backup, or reset or delete the session",
                  name);
        return NULL;
    }
    return session;
}

const struct model_setting *read_settings(struct arena *arena, PB(Setting) *const *settings,
                                          size_t count)
{
    struct model_setting *list = arena_array(arena, struct model_setting, count);
    for (size_t i = 0; list != NULL && i < count; i++) {
        list[i] = (struct model_setting){settings[i]->name, settings[i]->value};
    }
    return list;
}

unsigned read_detail(const PB(Detail) * detail)
{
    if (detail == NULL) {
        return DETAIL_MEANS | DETAIL_DEVIATIONS | DETAIL_DIAGNOSTICS;
    }
    return (detail->means ? DETAIL_MEANS : 0) | (detail->deviations ? DETAIL_DEVIATIONS : 0) |
           (detail->diagnostics ? DETAIL_DIAGNOSTICS : 0) |
           (detail->covariances ? DETAIL_COVARIANCES : 0) | (detail->gains ? DETAIL_GAINS : 0) |
           (detail->samples ? DETAIL_SAMPLES : 0) | (detail->fields ? DETAIL_FIELDS : 0);
}

bool read_range(struct range *range, const PB(Range) * message, struct error *err)
{
    range->from_ns = message != NULL && message->from != NULL ? message->from->ns : INT64_MIN;
    range->to_ns = message != NULL && message->to != NULL ? message->to->ns : INT64_MAX;
    return range->from_ns <= range->to_ns ||
           fail(err, ERROR_BAD_REQUEST, "the range ends before it starts");
}
