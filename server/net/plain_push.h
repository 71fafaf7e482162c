/* A short cut past protobuf-c for the commonest request and its response.
 *
 * protobuf-c walks a message's whole descriptor for each message, which for one sample costs
 * several times the filter. These functions decline all that is not plain, and protobuf-c then
 * takes it. */
#ifndef NET_PLAIN_PUSH_H
#define NET_PLAIN_PUSH_H

#include "net/wire.h"

/* As wire_decode, or NULL for anything but a push of times and values, with ASCII names and its
 * fields in order. */
PB(Request) * plain_push_read(struct arena *arena, const uint8_t *bytes, size_t size);

/* The lengths of the nested messages. */
struct plain_sizes {
    size_t response;
    size_t push;
    size_t estimates;
};

/* False unless the response is to a push that had estimates and no refusals. */
bool plain_push_measure(struct plain_sizes *sizes, const PB(Response) * response);

/* As frame_pack. */
size_t plain_push_write(uint8_t *out, const PB(Response) * response,
                        const struct plain_sizes *sizes);

#endif
