/* What the loop does while it runs. See server.h. */
#ifndef NET_TURN_H
#define NET_TURN_H

#include "net/server.h"

/* Its handles must be initialised. Returns once turn_stop has taken effect. */
void turn_until_stopped(struct server *server);

/* Takes no more requests. Running pushes get to finish, and clients a moment to take their answers.
 */
void turn_stop(struct server *server);

#endif
