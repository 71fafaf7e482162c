/* The auth request. */
#include "net/request.h"

static bool authenticate(struct connection *connection, const char *token, struct error *err)
{
    struct server *server = connection->server;
    uint8_t hash[TOKEN_HASH_BYTES];

    /* What the first token started, such as a watch, would otherwise outlive its revocation. */
    if (connection->grant.role != ROLE_NONE) {
        return fail(err, ERROR_BAD_REQUEST, "this connection has already given its token");
    }
    if (!token_hash(hash, token)) {
        return fail_memory(err);
    }

    const struct grant *grant = tokens_find(&server->tokens, hash);
    if (grant == NULL) {
        return fail(err, ERROR_UNAUTHENTICATED, "%s",
                    token[0] == '\0'
                        ? "this server needs a token"
                        : "this server does not know that token; it may have been revoked");
    }
    connection->grant = *grant;
    return true;
}

bool serve_auth(struct call *call, const PB(Request) * request)
{
    struct connection *connection = call->connection;
    if (connection->server->options->tokens != NULL &&
        !authenticate(connection, request->auth->token, call->err)) {
        return false;
    }

    PB(AuthResponse) message = KALMAND__V1__AUTH_RESPONSE__INIT;
    message.role = (PB(Role))connection->grant.role;
    message.prefix = connection->grant.prefix;
    return call_reply(call, RESPONSE(AUTH, auth, &message), 0);
}
