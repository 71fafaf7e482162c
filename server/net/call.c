#include "net/call.h"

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

struct session *call_recorded_session(struct call *call, const char *name)
{
    struct session *session = call_session(call, name);
    if (session == NULL) {
        return NULL;
    }
    bool recorded = call_await_ticket(call, session->save_ticket);
    session->save_awaited = call->put_off;
    return recorded ? session : NULL;
}
