/* Who answers which path. docs/http.md describes the answers.
 * To add a route, define it in a file of its own and list it in routes.c. */
#ifndef HTTP_ROUTES_H
#define HTTP_ROUTES_H

#include "http/upstream.h"

struct route {
    const char *path;
    void (*answer)(struct exchange *exchange, struct upstream *upstream); /* or refuse */
    int patience_s;
    bool is_public; /* it needs no token */
};

void routes_serve(struct exchange *exchange, const char *path);

/* The session that the query names, or NULL after refusing the exchange. */
const Kalmand__V1__ShowResponse *route_named_session(struct exchange *exchange,
                                                     struct upstream *upstream);

#endif
