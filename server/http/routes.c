#include "http/routes.h"

#include <string.h>

#include "http/asset.h"
#include "http/host.h"

static const struct route {
    const char *path;
    void (*answer)(struct exchange *exchange, struct upstream *upstream);
    int patience_s;
    bool needs_token;
} ROUTES[] = {
    {"/healthz", route_health, .patience_s = 5},
    {"/metrics", route_metrics, .patience_s = 10, .needs_token = true},
    {"/api/sessions", route_sessions, .patience_s = 10, .needs_token = true},
    {"/api/session", route_session, .patience_s = 10, .needs_token = true},
    {"/api/history", route_history, .patience_s = 60, .needs_token = true},
};

static bool header_is(const struct exchange *exchange, const char *name, const char *expected)
{
    const char *value = exchange_header(exchange, name);
    return value != NULL && strcmp(value, expected) == 0;
}

static bool has_body(const struct exchange *exchange)
{
    return exchange_header(exchange, "Transfer-Encoding") != NULL ||
           (exchange_header(exchange, "Content-Length") != NULL &&
            !header_is(exchange, "Content-Length", "0"));
}

/* Another site's page could not read the answer, but it could keep the server busy. Following a
 * link from there is fine. */
static bool is_from_another_site(const struct exchange *exchange)
{
    return header_is(exchange, "Sec-Fetch-Site", "cross-site") &&
           !header_is(exchange, "Sec-Fetch-Dest", "document");
}

bool routes_admit(struct exchange *exchange, const char *method)
{
    /* Browsers always send a Host; some health checkers do not. */
    const char *host = exchange_header(exchange, "Host");
    if (host != NULL && !host_is_allowed(host, exchange->options->hosts)) {
        return exchange_refuse(exchange, MHD_HTTP_MISDIRECTED_REQUEST, "unknown-host",
                               "this server is not known as '%.100s'; use its IP address, or add "
                               "the name to --http-hosts",
                               host);
    }
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        return exchange_refuse(exchange, MHD_HTTP_METHOD_NOT_ALLOWED, "bad-method",
                               "this interface only reads; use GET or HEAD");
    }
    if (has_body(exchange)) {
        return exchange_refuse(exchange, MHD_HTTP_BAD_REQUEST, "bad-request",
                               "a request cannot have a body");
    }
    if (is_from_another_site(exchange)) {
        return exchange_refuse(exchange, MHD_HTTP_FORBIDDEN, "forbidden",
                               "pages of other sites cannot use this server");
    }
    return true;
}

static void follow(struct exchange *exchange, const struct route *route)
{
    struct upstream upstream;
    if (upstream_open(&upstream, exchange, route->patience_s) &&
        (!route->needs_token || upstream_authenticate(&upstream))) {
        route->answer(exchange, &upstream);
    }
    upstream_close(&upstream);
}

void routes_serve(struct exchange *exchange, const char *path)
{
    for (size_t i = 0; i < sizeof ROUTES / sizeof ROUTES[0]; i++) {
        if (strcmp(ROUTES[i].path, path) == 0) {
            follow(exchange, &ROUTES[i]);
            return;
        }
    }
    for (size_t i = 0; i < asset_count; i++) {
        if (strcmp(assets[i].path, path) == 0) {
            exchange_answer(exchange, MHD_HTTP_OK, assets[i].type, assets[i].bytes, assets[i].size);
            return;
        }
    }
    exchange_refuse(exchange, MHD_HTTP_NOT_FOUND, "not-found",
                    "there is no such page; try /, /healthz, /metrics, /api/sessions, "
                    "/api/session?name=NAME or /api/history?name=NAME");
}
