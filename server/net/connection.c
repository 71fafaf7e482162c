/* A connection's life and its input. Its output is in connection_write.c. */
#include "net/connection.h"

#include <stdlib.h>

#include "frame.h"
#include "net/request.h"
#include "net/task.h"
#include "net/watch.h"

enum { MOST_UNSERVED_BYTES = 256 << 10, MOST_UNSENT_BYTES = 1 << 20, KEPT_INPUT_BYTES = 16 << 10 };
enum { KEEPALIVE_S = 60 };

static const uint64_t SLICE_NS = 200000;

void connection_enqueue(struct connection *connection, struct list *queue)
{
    if (connection->queue != NULL) {
        list_remove(connection->queue, &connection->queued);
    }
    connection->queue = queue;
    if (queue != NULL) {
        list_append(queue, &connection->queued);
    }
}

void connection_wake_all(struct list *queue)
{
    while (queue->first != NULL) {
        struct connection *connection = container_of(queue->first, struct connection, queued);
        connection_enqueue(connection, &connection->server->ready);
    }
}

static void on_closed(uv_handle_t *handle)
{
    struct connection *connection = handle->data;
    buffer_free(&connection->input);
    buffer_free(&connection->in_flight);
    outbox_free(&connection->outbox);
    free(connection);
}

void connection_close(struct connection *connection)
{
    struct server *server = connection->server;
    if (uv_is_closing((uv_handle_t *)&connection->socket)) {
        return;
    }
    connection->dismissed = true;
    task_abandon(connection);
    watch_end_all(connection);
    catalog_release(&server->registry.catalog, connection->prepared);
    connection->prepared = NULL;

    connection_enqueue(connection, NULL);
    list_remove(&server->connections, &connection->listed);
    list_remove(&server->writing, &connection->writing);
    list_remove(&server->holding, &connection->holding);
    uv_close((uv_handle_t *)&connection->socket, on_closed);
}

static enum frame_result next_frame(const struct connection *connection, struct frame *frame)
{
    size_t size = connection->input.size - connection->served;
    return frame_parse(frame, size > 0 ? connection->input.bytes + connection->served : NULL, size,
                       FRAME_MAX_REQUEST_BYTES);
}

static void on_allocate(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    struct server *server = handle->loop->data;
    *buffer = uv_buf_init(server->read_buffer, sizeof server->read_buffer);
}

static void pace_reading(struct connection *connection);

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *buffer)
{
    struct connection *connection = stream->data;
    connection->peer_ended |= size == UV_EOF;

    bool lost = size > 0 && !connection->dismissed &&
                !buffer_append(&connection->input, buffer->base, (size_t)size);
    if (lost || (size < 0 && size != UV_EOF)) {
        connection_close(connection);
        return;
    }
    if (connection->queue == NULL) {
        connection_enqueue(connection, &connection->server->ready);
    }
    pace_reading(connection);
}

/* A frame that has begun is always read to its end. A dismissed client's input is thrown away. */
static void pace_reading(struct connection *connection)
{
    struct frame frame;
    bool wanted = !connection->peer_ended &&
                  (connection->dismissed || next_frame(connection, &frame) == FRAME_PARTIAL ||
                   connection->input.size - connection->served < MOST_UNSERVED_BYTES);

    if (wanted && !connection->reading) {
        uv_read_start((uv_stream_t *)&connection->socket, on_allocate, on_read);
    } else if (!wanted && connection->reading) {
        uv_read_stop((uv_stream_t *)&connection->socket);
    }
    connection->reading = wanted;
}

void connection_accept(struct server *server)
{
    struct connection *connection = calloc(1, sizeof *connection);
    if (connection == NULL || uv_tcp_init(&server->loop, &connection->socket) != 0) {
        free(connection);
        server->connection_waiting = true;
        return;
    }
    server->connection_waiting = false;
    connection->socket.data = connection;
    connection->server = server;
    list_append(&server->connections, &connection->listed);

    if (uv_accept((uv_stream_t *)&server->listener, (uv_stream_t *)&connection->socket) != 0) {
        connection_close(connection);
        return;
    }
    uv_tcp_nodelay(&connection->socket, 1);
    uv_tcp_keepalive(&connection->socket, 1, KEEPALIVE_S);
    pace_reading(connection);
}

void connection_dismiss(struct connection *connection)
{
    connection->dismissed = true;
    connection_enqueue(connection, &connection->server->ready);
}

void connection_skip_request(struct connection *connection)
{
    struct frame frame;
    next_frame(connection, &frame);
    connection->served += frame.total_bytes;
    connection->awaited_ticket = 0;
    catalog_release(&connection->server->registry.catalog, connection->prepared);
    connection->prepared = NULL;
}

static void reject_frame(struct connection *connection, enum frame_result result)
{
    struct error err;
    if (result == FRAME_TOO_LARGE) {
        error_set(&err, ERROR_BAD_FRAME,
                  "the frame is over the limit of %d MiB on frame size; send "
                  "fewer samples at a time",
                  FRAME_MAX_REQUEST_BYTES >> 20);
    } else {
        error_set(&err, ERROR_BAD_FRAME, "the frame does not start with its length as a varint");
    }
    connection_send_error(connection, 0, &err);
    connection_dismiss(connection);
}

/* Returns false if there is no request to serve. */
static bool serve_next(struct connection *connection)
{
    struct frame frame;
    enum frame_result result = next_frame(connection, &frame);

    if (result == FRAME_PARTIAL) {
        connection->dismissed = connection->peer_ended;
    } else if (result != FRAME_COMPLETE) {
        reject_frame(connection, result);
    } else if (request_serve(connection, frame.body, frame.body_bytes)) {
        connection_skip_request(connection);
    }
    return result == FRAME_COMPLETE;
}

static void compact_input(struct connection *connection)
{
    if (2 * connection->served >= connection->input.size) {
        buffer_consume(&connection->input, connection->served);
        connection->served = 0;
    }
    if (connection->input.size == 0 && connection->input.capacity > KEPT_INPUT_BYTES) {
        buffer_free(&connection->input);
    }
}

static bool has_room(const struct connection *connection)
{
    return outbox_size(&connection->outbox) < MOST_UNSENT_BYTES;
}

void connection_serve(struct connection *connection)
{
    uint64_t deadline_ns = uv_hrtime() + SLICE_NS;
    connection_enqueue(connection, NULL);

    /* The end of its input is the only sign that a client has left, so it ends a long request. */
    if (connection->task != NULL && (connection->dismissed || connection->peer_ended) &&
        connection->task->kind->cancel != NULL) {
        task_abandon(connection);
        connection->dismissed = true;
    }
    if (connection->task != NULL && has_room(connection)) {
        task_resume(connection->task);
    }

    while (connection->task == NULL && connection->queue == NULL && !connection->dismissed &&
           has_room(connection) && serve_next(connection)) {
        if (connection->queue == NULL && uv_hrtime() > deadline_ns) {
            connection_enqueue(connection, &connection->server->ready);
        }
    }

    if (connection->dismissed) {
        watch_end_all(connection);
        list_append(&connection->server->writing, &connection->writing);
    }
    if (connection->peer_ended && connection->task != NULL &&
        connection->task->kind->cancel != NULL) {
        connection_enqueue(connection, &connection->server->ready);
    }
    compact_input(connection);
    pace_reading(connection);
}

void connection_tick(struct connection *connection)
{
    struct task *task = connection->task;
    if (task != NULL && task->kind->tick != NULL && connection_is_drained(connection)) {
        task->kind->tick(task);
    }
    if (connection->linger_until_ms != 0 &&
        uv_now(&connection->server->loop) > connection->linger_until_ms) {
        connection_close(connection);
    }
}
