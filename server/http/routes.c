#include "http/routes.h"

#include <string.h>

#include "base/text.h"
#include "http/asset.h"

extern const struct route route_health, route_metrics, route_sessions, route_session, route_history;

static const struct route *const ROUTES[] = {
    &route_health, &route_metrics, &route_sessions, &route_session, &route_history,
};

static void follow(struct exchange *exchange, const struct route *route)
{
    struct upstream upstream;
    if (upstream_open(&upstream, exchange, route->patience_s) &&
        (route->is_public || upstream_authenticate(&upstream))) {
        route->answer(exchange, &upstream);
    }
    upstream_close(&upstream);
}

void routes_serve(struct exchange *exchange, const char *path)
{
    struct suggestion suggestion = {.wrong = path};
    suggestion_offer(&suggestion, "/");

    for (size_t i = 0; i < sizeof ROUTES / sizeof ROUTES[0]; i++) {
        if (strcmp(ROUTES[i]->path, path) == 0) {
            follow(exchange, ROUTES[i]);
            return;
        }
        suggestion_offer(&suggestion, ROUTES[i]->path);
    }
    for (size_t i = 0; i < asset_count; i++) {
        if (strcmp(assets[i].path, path) == 0) {
            exchange_answer(exchange, MHD_HTTP_OK, assets[i].type, assets[i].bytes, assets[i].size);
            return;
        }
    }
    exchange_refuse(exchange, MHD_HTTP_NOT_FOUND, "not-found", "there is no such page%s",
                    suggestion_hint(&suggestion));
}
