/* /healthz: whether the loop turns and the disk takes writes. */
#include <string.h>

#include "http/routes.h"

static void answer(struct exchange *exchange, struct upstream *upstream)
{
    if (!upstream_is_alive(upstream)) {
        return;
    }
    if (!exchange->options->is_storing(exchange->options->context)) {
        exchange_refuse(exchange, MHD_HTTP_SERVICE_UNAVAILABLE, "disk-failing",
                        "the server cannot write to its database");
        return;
    }
    exchange_answer(exchange, MHD_HTTP_OK, "text/plain; charset=utf-8", "ok\n", strlen("ok\n"));
}

const struct route route_health = {"/healthz", answer, .patience_s = 5, .is_public = true};
