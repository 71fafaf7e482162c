#include "connection.h"

#include "error.h"
#include "frame.h"

#include <stdlib.h>
#include <string.h>

enum { MIN_READ_BYTES = 16 << 10 };

enum kalmand_code kc_connection_open(struct kc_connection *connection, struct kalmand_error *err)
{
    kc_connection_close(connection);
    connection->transport =
        kc_transport_open(connection->address, connection->timeout_ms, &connection->failure);
    if (connection->transport == NULL) {
        return kc_fail_as(err, &connection->failure);
    }
    connection->failure.code = KALMAND_OK;
    return KALMAND_OK;
}

void kc_connection_close(struct kc_connection *connection)
{
    kc_transport_close(connection->transport);
    connection->transport = NULL;
    free(connection->input.bytes);
    connection->input = (struct kc_span){0};
    connection->parsed_bytes = 0;
    kc_fail(&connection->failure, KALMAND_DISCONNECTED, "not connected to the server");
}

static bool make_room(struct kc_connection *connection)
{
    struct kc_span *input = &connection->input;

    if (connection->parsed_bytes > 0 && input->size - input->done < MIN_READ_BYTES) {
        input->done -= connection->parsed_bytes;
        memmove(input->bytes, input->bytes + connection->parsed_bytes, input->done);
        connection->parsed_bytes = 0;
    }
    if (input->size - input->done >= MIN_READ_BYTES) {
        return true;
    }

    size_t size = 2 * (input->size + MIN_READ_BYTES);
    uint8_t *bytes = realloc(input->bytes, size);
    if (bytes == NULL) {
        return false;
    }
    input->bytes = bytes;
    input->size = size;
    return true;
}

static bool works(const struct kc_connection *connection)
{
    return connection->failure.code == KALMAND_OK;
}

static void transfer(struct kc_connection *connection, struct kc_span *out, int timeout_ms)
{
    if (!make_room(connection)) {
        kc_fail_memory(&connection->failure);
        return;
    }
    kc_transport_transfer(connection->transport, &connection->input, out, timeout_ms,
                          &connection->failure);
}

bool kc_connection_write(struct kc_connection *connection, uint8_t *frame, size_t size)
{
    bool tried = works(connection);
    struct kc_span out = {.bytes = frame, .size = size};

    while (works(connection) && out.done < out.size) {
        transfer(connection, &out, connection->timeout_ms);
    }
    return tried;
}

static enum frame_result next_frame(struct frame *frame, const struct kc_connection *connection)
{
    size_t unread = connection->input.done - connection->parsed_bytes;
    if (unread == 0) {
        return FRAME_PARTIAL;
    }
    return frame_parse(frame, connection->input.bytes + connection->parsed_bytes, unread,
                       FRAME_MAX_RESPONSE_BYTES);
}

Kalmand__V1__Response *kc_connection_read(struct kc_connection *connection, bool endless_wait,
                                          struct kalmand_error *err)
{
    struct frame frame = {0};
    enum frame_result result = next_frame(&frame, connection);

    for (; result == FRAME_PARTIAL; result = next_frame(&frame, connection)) {
        if (!works(connection)) {
            kc_fail_as(err, &connection->failure);
            return NULL;
        }
        transfer(connection, NULL, endless_wait ? KALMAND_FOREVER : connection->timeout_ms);
    }

    Kalmand__V1__Response *response = NULL;
    if (result == FRAME_COMPLETE) {
        response = kalmand__v1__response__unpack(NULL, frame.body_bytes, frame.body);
        connection->parsed_bytes += frame.total_bytes;
    }
    if (response == NULL) {
        kc_fail(err, KALMAND_BAD_REPLY, "%s does not answer as a kalmand server does",
                connection->address);
    }
    return response;
}
