/* Short names for the generated messages, and the reading of a request. */
#ifndef NET_WIRE_H
#define NET_WIRE_H

#include "base/arena.h"
#include "base/error.h"
#include "kalmand/v1/kalmand.pb-c.h"

#define PB(type) Kalmand__V1__##type

/* A response with the given body: RESPONSE(SHOW, show, &message). */
#define RESPONSE(CASE, member, message)                                                            \
    (&(PB(Response)){.base = PROTOBUF_C_MESSAGE_INIT(&kalmand__v1__response__descriptor),          \
                     .body_case = KALMAND__V1__RESPONSE__BODY_##CASE,                              \
                     .member = (message)})

/* Decodes into the arena, and checks what protobuf-c does not: that text is UTF-8 without NUL, and
 * that no field is unknown, since ignoring one could silently change the meaning. `id` is set
 * whenever it could be read. */
PB(Request) * wire_decode(struct arena *arena, uint64_t *id, const uint8_t *bytes, size_t size,
                          struct error *err);

/* An initialised message, or NULL with the arena marked as failed. */
void *wire_new(struct arena *arena, const ProtobufCMessageDescriptor *descriptor);

/* An array of pointers to `count` of them. */
void *wire_new_list(struct arena *arena, const ProtobufCMessageDescriptor *descriptor,
                    size_t count);

void wire_error(PB(Error) * message, const struct error *err);

#endif
