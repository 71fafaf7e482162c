/* Runs the HTTP interface, and gives its threads connections to the loop. */
#ifndef NET_GATEWAY_H
#define NET_GATEWAY_H

#include "net/server.h"

/* All do nothing if HTTP is off. Those that can fail log why. */
bool gateway_start(struct server *server);
bool gateway_reload(struct server *server);

/* Takes on the sockets that the HTTP threads have made since the last call. */
void gateway_adopt(struct server *server);

/* Enforces the time limits of HTTP connections. */
void gateway_tick(struct server *server);

/* Once the loop has stopped. */
void gateway_stop(struct server *server);

#endif
