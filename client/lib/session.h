/* A client's table of sessions. This module also implements opening them and naming columns. */
#ifndef KC_SESSION_H
#define KC_SESSION_H

#include "state.h"

/* The client's pending pushes must be gone. */
void kc_sessions_free(struct kalmand_client *client);

#endif
