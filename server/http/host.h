/* The guard against DNS rebinding.
 *
 * A web page can point its own domain at this server's address, and the browser then lets it read
 * the answers. But its requests still name that domain in the Host header. */
#ifndef HTTP_HOST_H
#define HTTP_HOST_H

#include <stdbool.h>

/* Whether the header, whatever its port, is an IP address, localhost or one of `names`, which are
 * separated by commas and may be NULL. */
bool host_is_allowed(const char *header, const char *names);

#endif
