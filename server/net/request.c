#include "net/request.h"

#include "net/access.h"
#include "session/rows.h"

#define BODY(name) [KALMAND__V1__REQUEST__BODY_##name]
#define SESSION_OF(Message) SCOPE_SESSION, offsetof(PB(Message), session)

static const struct request_kind {
    request_handler *serve;
    struct access_rule rule;
} KINDS[] = {
    BODY(AUTH) = {serve_auth, {ROLE_NONE, SCOPE_NONE, 0}},
    BODY(PING) = {serve_ping, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(MODELS) = {serve_models, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(CHECK) = {serve_check, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(SIMULATE) = {serve_simulate, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(STATS) = {serve_stats, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(LIST) = {serve_list, {ROLE_READ, SCOPE_LISTING, offsetof(PB(ListRequest), prefix)}},
    BODY(OPEN) = {serve_open, {ROLE_READ, SESSION_OF(OpenRequest)}},
    BODY(SHOW) = {serve_show, {ROLE_READ, SESSION_OF(ShowRequest)}},
    BODY(HISTORY) = {serve_history, {ROLE_READ, SESSION_OF(HistoryRequest)}},
    BODY(SMOOTH) = {serve_smooth, {ROLE_READ, SESSION_OF(SmoothRequest)}},
    BODY(FORECAST) = {serve_forecast, {ROLE_READ, SESSION_OF(ForecastRequest)}},
    BODY(FIT) = {serve_fit, {ROLE_READ, SESSION_OF(FitRequest)}},
    BODY(WATCH) = {serve_watch, {ROLE_READ, SESSION_OF(WatchRequest)}},
    BODY(UNWATCH) = {serve_unwatch, {ROLE_READ, SCOPE_NONE, 0}},
    BODY(EXPORT_SESSION) = {serve_export, {ROLE_READ, SESSION_OF(ExportRequest)}},
    BODY(PUSH) = {serve_push, {ROLE_WRITE, SESSION_OF(PushRequest)}},
    BODY(RESET) = {serve_reset, {ROLE_ADMIN, SESSION_OF(ResetRequest)}},
    BODY(DELETE) = {serve_delete, {ROLE_ADMIN, SESSION_OF(DeleteRequest)}},
    BODY(IMPORT_SESSION) = {serve_import, {ROLE_ADMIN, SESSION_OF(ImportRequest)}},
    BODY(BACKUP) = {serve_backup, {ROLE_ADMIN, SCOPE_SERVER, 0}},
};

static bool dispatch(struct call *call, PB(Request) * request)
{
    size_t index = request->body_case;
    if (index >= sizeof KINDS / sizeof KINDS[0] || KINDS[index].serve == NULL) {
        return fail(call->err, ERROR_BAD_REQUEST, "the request has no body");
    }

    /* This is how /healthz, which needs no token, sees that the loop turns. */
    if (call->connection->in_process && index == KALMAND__V1__REQUEST__BODY_PING) {
        return serve_ping(call, request);
    }
    return access_check(&call->connection->grant, &KINDS[index].rule, request, call->err) &&
           KINDS[index].serve(call, request);
}

static void refuse(struct call *call)
{
    struct connection *connection = call->connection;
    enum error_code code = call->err->code;
    connection_send_error(connection, call->id, call->err);

    if (code == ERROR_UNAUTHENTICATED || code == ERROR_FORBIDDEN) {
        connection->server->counters.denials++;
        connection_warn(connection, "denied", call->err->message);
    }

    /* Without the request's id, the client could not tell which of its requests went unanswered. */
    bool unread = code == ERROR_BAD_FRAME || (code == ERROR_UNAVAILABLE && call->id == 0);
    if (unread || connection->grant.role == ROLE_NONE) {
        connection_dismiss(connection);
    }
}

bool request_serve(struct connection *connection, const uint8_t *bytes, size_t size)
{
    struct server *server = connection->server;
    struct error err;
    struct call call = {connection, &server->registry, &server->arena, .err = &err};

    PB(Request) *request = wire_decode(call.arena, &call.id, bytes, size, &err);
    if ((request == NULL || !dispatch(&call, request)) && !call.put_off) {
        refuse(&call);
    }
    arena_reset(call.arena);
    server->counters.requests += !call.put_off;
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

bool call_await_earlier(struct call *call, uint64_t ticket)
{
    struct connection *connection = call->connection;
    connection->awaited_ticket =
        connection->awaited_ticket != 0 ? connection->awaited_ticket : ticket;
    return call->registry->progress.failing || call_await_ticket(call, connection->awaited_ticket);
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
