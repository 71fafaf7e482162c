#include "frame.h"

enum { MORE_BIT = 0x80, VALUE_BITS = 0x7f };

enum frame_result frame_parse(struct frame *frame, const uint8_t *bytes, size_t size,
                              size_t max_body_bytes)
{
    *frame = (struct frame){0};
    uint64_t length = 0;

    for (size_t i = 0; i < FRAME_MAX_HEADER_BYTES; i++) {
        if (i == size) {
            return FRAME_PARTIAL;
        }
        length |= (uint64_t)(bytes[i] & VALUE_BITS) << (7 * i);
        if (bytes[i] & MORE_BIT) {
            continue;
        }
        if (length > max_body_bytes) {
            return FRAME_TOO_LARGE;
        }

        frame->body = bytes + i + 1;
        frame->body_bytes = (size_t)length;
        frame->total_bytes = i + 1 + frame->body_bytes;
        return frame->total_bytes <= size ? FRAME_COMPLETE : FRAME_PARTIAL;
    }
    return FRAME_MALFORMED;
}

size_t frame_pack(uint8_t *out, const ProtobufCMessage *message, size_t body_bytes)
{
    size_t header_bytes = 0;
    size_t rest = body_bytes;

    for (; rest > VALUE_BITS; rest >>= 7) {
        out[header_bytes++] = (uint8_t)(rest | MORE_BIT);
    }
    out[header_bytes++] = (uint8_t)rest;
    return header_bytes + protobuf_c_message_pack(message, out + header_bytes);
}
