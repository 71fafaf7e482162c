/* Which requests are let in, and who answers them. docs/http.md describes the answers. */
#ifndef HTTP_ROUTES_H
#define HTTP_ROUTES_H

#include "http/upstream.h"

/* Judges a request by its method and headers. If this is false, it has been refused. */
bool routes_admit(struct exchange *exchange, const char *method);
void routes_serve(struct exchange *exchange, const char *path);

/* Each answers or refuses the exchange. */
void route_health(struct exchange *exchange, struct upstream *upstream);
void route_metrics(struct exchange *exchange, struct upstream *upstream);
void route_sessions(struct exchange *exchange, struct upstream *upstream);
void route_session(struct exchange *exchange, struct upstream *upstream);
void route_history(struct exchange *exchange, struct upstream *upstream);

/* The session that the query names, or NULL after refusing the exchange. */
const Kalmand__V1__ShowResponse *route_named_session(struct exchange *exchange,
                                                     struct upstream *upstream);

#endif
