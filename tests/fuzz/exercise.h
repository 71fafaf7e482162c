#ifndef TESTS_FUZZ_EXERCISE_H
#define TESTS_FUZZ_EXERCISE_H

#include "session/session.h"

/* Gives a session some ordinary and some odd samples, and asks it all that a client can. Requires
 * that its estimate stays finite, and that its snapshot can be read again. */
void exercise(struct session *session, size_t samples);

#endif
