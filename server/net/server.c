#include "net/server.h"

#include <stdlib.h>

#include "base/log.h"
#include "net/address.h"
#include "net/connection.h"
#include "net/task.h"
#include "net/watch.h"

/* A turn serves connections for about this long before it writes, commits and reads again. */
static const uint64_t TURN_NS = 1000000;

enum { BACKLOG = 4096, TICK_MS = 200, STOP_PATIENCE_MS = 2000 };

static void do_nothing(uv_idle_t *handle)
{
    (void)handle;
}

static void on_disk_news(uv_async_t *handle)
{
    (void)handle; /* the turn that follows looks at the store */
}

static void wake(void *context)
{
    uv_async_send(&((struct server *)context)->disk_news);
}

static void follow_disk(struct server *server)
{
    const struct store_progress *progress = &server->registry.progress;
    if (progress->durable_ticket == server->released_ticket && !progress->failing) {
        return;
    }
    server->released_ticket = progress->durable_ticket;

    for (struct link *link = server->holding.first, *next = NULL; link != NULL; link = next) {
        next = link->next;
        connection_release(container_of(link, struct connection, holding));
    }
    connection_wake_all(&server->await_disk);
}

static void serve_ready(struct server *server)
{
    uint64_t deadline_ns = uv_hrtime() + TURN_NS;
    while (server->ready.first != NULL && uv_hrtime() < deadline_ns) {
        connection_serve(container_of(server->ready.first, struct connection, queued));
    }
}

static void write_all(struct server *server)
{
    for (struct link *link = list_pop(&server->writing); link != NULL;
         link = list_pop(&server->writing)) {
        connection_write(container_of(link, struct connection, writing));
    }
}

static void for_each_connection(struct server *server, void (*action)(struct connection *))
{
    for (struct link *link = server->connections.first, *next = NULL; link != NULL; link = next) {
        next = link->next;
        action(container_of(link, struct connection, listed));
    }
}

/* Pushes that are running get to finish, and clients a moment to take their answers. */
static void continue_stopping(struct server *server)
{
    if (server->running_tasks > 0) {
        server->stop_deadline_ms = uv_now(&server->loop) + STOP_PATIENCE_MS;
    } else if (uv_now(&server->loop) >= server->stop_deadline_ms) {
        for_each_connection(server, connection_close);
    }
    if (server->running_tasks == 0 && server->connections.first == NULL) {
        uv_stop(&server->loop);
    }
}

static void on_turn(uv_prepare_t *handle)
{
    struct server *server = handle->loop->data;
    registry_poll(&server->registry);
    follow_disk(server);
    serve_ready(server);
    write_all(server);
    bool more_upkeep = registry_upkeep(&server->registry);

    /* After the sources have had their answers, so that watchers never come first. */
    watch_publish(server);
    write_all(server);

    if (server->stopping) {
        continue_stopping(server);
    }
    if (more_upkeep || server->ready.first != NULL || server->audiences_due.first != NULL) {
        uv_idle_start(&server->stay_awake, do_nothing);
    } else {
        uv_idle_stop(&server->stay_awake);
    }
}

static void on_tick(uv_timer_t *handle)
{
    struct server *server = handle->loop->data;
    for_each_connection(server, connection_tick);
    if (server->connection_waiting && !server->stopping) {
        connection_accept(server);
    }
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct server *server = handle->loop->data;
    if (server->stopping) {
        return;
    }
    log_info("stopping on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
    server->stopping = true;
    server->stop_deadline_ms = uv_now(&server->loop) + STOP_PATIENCE_MS;
    uv_close((uv_handle_t *)&server->listener, NULL);
    for_each_connection(server, connection_dismiss);
}

static void on_connection(uv_stream_t *listener, int status)
{
    if (status < 0) {
        log_warning("cannot accept a connection: %s", uv_strerror(status));
    } else {
        connection_accept(listener->loop->data);
    }
}

static bool bind_listener(struct server *server, const struct server_options *options,
                          struct error *err)
{
    struct sockaddr_storage address;
    if (!address_parse(&address, options->listen, err)) {
        return false;
    }
    if (!address_is_loopback(&address) && !options->insecure) {
        return fail(err, ERROR_BAD_REQUEST,
                    "anyone who can reach that address could read and delete "
                    "every session; add --insecure if the network is trusted");
    }

    /* libuv reports an address that is in use only when listening starts. */
    int result = uv_tcp_bind(&server->listener, (struct sockaddr *)&address, 0);
    result =
        result < 0 ? result : uv_listen((uv_stream_t *)&server->listener, BACKLOG, on_connection);
    return result == 0 || fail(err, ERROR_UNAVAILABLE, "%s", uv_strerror(result));
}

static bool start_handles(struct server *server)
{
    uv_loop_t *loop = &server->loop;
    loop->data = server;

    return uv_tcp_init(loop, &server->listener) == 0 &&
           uv_idle_init(loop, &server->stay_awake) == 0 &&
           uv_async_init(loop, &server->disk_news, on_disk_news) == 0 &&
           uv_prepare_init(loop, &server->turn) == 0 &&
           uv_prepare_start(&server->turn, on_turn) == 0 &&
           uv_timer_init(loop, &server->tick) == 0 &&
           uv_timer_start(&server->tick, on_tick, TICK_MS, TICK_MS) == 0 &&
           uv_signal_init(loop, &server->signals[0]) == 0 &&
           uv_signal_start(&server->signals[0], on_signal, SIGTERM) == 0 &&
           uv_signal_init(loop, &server->signals[1]) == 0 &&
           uv_signal_start(&server->signals[1], on_signal, SIGINT) == 0;
}

static bool serve(struct server *server, const struct server_options *options)
{
    struct error err;
    if (!bind_listener(server, options, &err)) {
        log_error("cannot listen on %s: %s", options->listen, err.message);
        return false;
    }

    struct registry_options registry_options = options->registry;
    registry_options.wake = wake;
    registry_options.context = server;
    if (!registry_open(&server->registry, &registry_options, &err)) {
        log_error("cannot use the database %s: %s", registry_options.path, err.message);
        return false;
    }

    struct sockaddr_storage address;
    int address_bytes = sizeof address;
    char text[ADDRESS_TEXT_BYTES];
    uv_tcp_getsockname(&server->listener, (struct sockaddr *)&address, &address_bytes);
    address_format(text, &address);
    log_info("kalmand %s, database %s, listening on %s", KALMAND_VERSION, registry_options.path,
             text);

    uv_run(&server->loop, UV_RUN_DEFAULT);

    if (!registry_close(&server->registry, &err)) {
        log_error("stopped, but %s; no sample that was called durable is lost", err.message);
        return false;
    }
    log_info("stopped");
    return true;
}

static void close_handle(uv_handle_t *handle, void *unused)
{
    (void)unused;
    if (!uv_is_closing(handle)) {
        uv_close(handle, NULL);
    }
}

bool server_run(const struct server_options *options)
{
    struct server *server = calloc(1, sizeof *server);
    if (server == NULL || uv_loop_init(&server->loop) != 0) {
        log_error("cannot start: out of memory or file descriptors");
        free(server);
        return false;
    }
    task_configure_pool();

    bool started = start_handles(server);
    if (!started) {
        log_error("cannot start the event loop");
    }
    bool clean = started && serve(server, options);

    uv_walk(&server->loop, close_handle, NULL);
    uv_run(&server->loop, UV_RUN_DEFAULT);
    uv_loop_close(&server->loop);
    arena_free(&server->arena);
    free(server);
    return clean;
}
