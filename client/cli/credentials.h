/* The token and the authorities to trust, from options and variables. A token is never taken from
 * the command line, which other users can read. */
#ifndef KALMANCTL_CREDENTIALS_H
#define KALMANCTL_CREDENTIALS_H

#include "invocation.h"

/* Sets `token` to a string to free, or to NULL if there is none. False after reporting. */
bool credentials_token(char **token, const struct invocation *call);

bool credentials_use_tls(const char *address);

/* The CA file for this address, or NULL. */
const char *credentials_tls_ca(const struct invocation *call, const char *address);

#endif
