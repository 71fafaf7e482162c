/* The commands' way to the daemon. Each function reports its own failure. */
#ifndef KALMANCTL_SERVER_H
#define KALMANCTL_SERVER_H

#include "invocation.h"

#include <kalmand/requests.h>

/* From --server, KALMAND_SERVER or the default. */
const char *server_address(const struct invocation *call);

/* Connects on first use. The invocation owns the client. NULL on failure. */
struct kalmand_client *server_connect(struct invocation *call);

/* The first response to the request, for the caller to free; NULL on failure. */
Kalmand__V1__Response *server_call(struct invocation *call, const Kalmand__V1__Request *request);

/* Reports an error from the library, and returns EXIT_FAILURE. */
int server_report(const struct kalmand_error *err);

/* Reports a response that lacks a part or does not fit its model, and returns EXIT_FAILURE. */
int server_report_malformed(void);

#endif
