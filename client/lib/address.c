#include "address.h"

#include "error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_PORT = 65535, MAX_PORT_DIGITS = 5 };

static bool is_port(const char *text)
{
    size_t length = strlen(text);
    if (length > MAX_PORT_DIGITS || strspn(text, "0123456789") != length) {
        return false;
    }
    long port = strtol(text, NULL, 10);
    return port >= 1 && port <= MAX_PORT;
}

enum kalmand_code kc_address_parse(struct kc_address *address, const char *text,
                                   struct kalmand_error *err)
{
    const char *host = text;
    size_t host_length = strlen(text);
    const char *rest = "";

    const char *bracket = strchr(text, ']');
    const char *colon = strchr(text, ':');
    if (text[0] == '[') {
        host = text + 1;
        host_length = bracket != NULL ? (size_t)(bracket - host) : 0;
        rest = bracket != NULL ? bracket + 1 : "";
    } else if (colon != NULL && colon == strrchr(text, ':')) {
        host_length = (size_t)(colon - text);
        rest = colon;
    }
    if (rest[0] == '\0') {
        rest = strchr(KALMAND_DEFAULT_ADDRESS, ':');
    }

    if (host_length == 0 || host_length >= sizeof address->host || rest[0] != ':' ||
        !is_port(rest + 1)) {
        return kc_fail(err, KALMAND_BAD_ARGUMENT,
                       "'%s' is not an address: write HOST:PORT, with a port from 1 to %d", text,
                       MAX_PORT);
    }
    snprintf(address->host, sizeof address->host, "%.*s", (int)host_length, host);
    snprintf(address->port, sizeof address->port, "%s", rest + 1);
    return KALMAND_OK;
}
