/* Listening and connections. What is answered is in routes.c. */
#include "http/http.h"

#include <errno.h>
#include <gnutls/abstract.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "http/admission.h"
#include "http/certificate.h"
#include "http/deadline.h"
#include "http/routes.h"

enum {
    MOST_CONNECTIONS = 128,
    MOST_CONNECTIONS_FROM_ONE_ADDRESS = 64,
    CONNECTION_BYTES = 32 << 10, /* holds the request line and headers */
    STACK_BYTES = 512 << 10,
};

enum {
    REQUEST_S = 5,  /* to send a whole request, from connecting or from the previous answer */
    ANSWER_S = 120, /* from there to having read the answer; longer than any route's patience */
    SILENCE_S = 10, /* without reading any of it */
};

static const char TLS_VERSIONS[] = "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2";

struct http {
    const struct http_options *options;
    struct MHD_Daemon *daemon;
    struct deadlines deadlines;
    pthread_mutex_t lock;
    struct certificate *certificate; /* under the lock; NULL for plain HTTP */
};

/* What goes with one connection. */
struct visitor {
    struct deadline deadline;
    struct certificate *certificate;
};

/* False for a connection that was turned away. */
static bool allow_time(struct MHD_Connection *connection, int within_s)
{
    const union MHD_ConnectionInfo *info =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT);
    struct visitor *visitor = info != NULL ? info->socket_context : NULL;
    if (visitor != NULL) {
        deadline_renew(&visitor->deadline, within_s);
    }
    return visitor != NULL;
}

/* libmicrohttpd calls once with the headers and again at the end of the request. Answering the
 * first call closes the connection, which suits a refusal: its body is never read. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *body, size_t *body_bytes, void **admitted)
{
    (void)version;
    (void)body;
    struct http *http = context;
    struct exchange exchange = {.options = http->options, .connection = connection};

    if (*admitted == NULL) {
        *admitted = http;
        return admission_check(&exchange, method) ? MHD_YES : exchange_finish(&exchange);
    }
    if (*body_bytes > 0 || !allow_time(connection, ANSWER_S)) {
        return MHD_NO;
    }
    routes_serve(&exchange, path);
    return exchange_finish(&exchange);
}

static void on_answered(void *context, struct MHD_Connection *connection, void **admitted,
                        enum MHD_RequestTerminationCode how)
{
    (void)context;
    (void)admitted;
    (void)how;
    allow_time(connection, REQUEST_S);
}

/* libmicrohttpd cannot replace its certificate, so each connection is given the current one. */
static struct certificate *lend_certificate(struct http *http, struct MHD_Connection *connection)
{
    const union MHD_ConnectionInfo *info =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION);
    if (http->options->tls_cert == NULL || info == NULL) {
        return NULL;
    }

    pthread_mutex_lock(&http->lock);
    struct certificate *certificate = certificate_lend(http->certificate, info->tls_session);
    pthread_mutex_unlock(&http->lock);
    return certificate;
}

/* NULL if the connection is turned away, for lack of memory. */
static struct visitor *welcome(struct http *http, struct MHD_Connection *connection)
{
    const union MHD_ConnectionInfo *info =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD);
    if (info == NULL) {
        return NULL;
    }

    struct visitor *visitor = malloc(sizeof *visitor);
    if (visitor == NULL) {
        shutdown(info->connect_fd, SHUT_RDWR);
        return NULL;
    }
    deadline_add(&http->deadlines, &visitor->deadline, info->connect_fd, REQUEST_S);
    visitor->certificate = lend_certificate(http, connection);
    return visitor;
}

/* libmicrohttpd tells of the end of a connection before it closes the socket. */
static void on_connection(void *context, struct MHD_Connection *connection, void **slot,
                          enum MHD_ConnectionNotificationCode event)
{
    struct http *http = context;
    struct visitor *visitor = *slot;

    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        *slot = welcome(http, connection);
    } else if (visitor != NULL) {
        deadline_remove(&http->deadlines, &visitor->deadline);
        certificate_release(visitor->certificate);
        free(visitor);
    }
}

/* libmicrohttpd insists on a source of certificates of its own, though it is never asked. */
static int no_certificate(gnutls_session_t session, const gnutls_datum_t *authorities,
                          int authority_count, const gnutls_pk_algorithm_t *algorithms,
                          int algorithm_count, gnutls_pcert_st **chain, unsigned *chain_length,
                          gnutls_privkey_t *key)
{
    (void)session, (void)authorities, (void)authority_count, (void)algorithms;
    (void)algorithm_count, (void)chain, (void)chain_length, (void)key;
    return -1;
}

/* Binding here gives the cause of a failure, which libmicrohttpd would only log. */
static int listen_on(struct sockaddr_storage *address, struct error *err)
{
    socklen_t size =
        address->ss_family == AF_INET6 ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in);
    int on = 1;
    int listener = socket(address->ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (listener >= 0 && setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
        bind(listener, (struct sockaddr *)address, size) == 0 && listen(listener, SOMAXCONN) == 0 &&
        getsockname(listener, (struct sockaddr *)address, &size) == 0) {
        return listener;
    }

    error_set(err, ERROR_UNAVAILABLE, "%s", strerror(errno));
    if (listener >= 0) {
        close(listener);
    }
    return -1;
}

static bool start_daemon(struct http *http, struct sockaddr_storage *address, struct error *err)
{
    int listener = listen_on(address, err);
    if (listener < 0) {
        return false;
    }

    struct MHD_OptionItem plain[] = {{MHD_OPTION_END, 0, NULL}};
    struct MHD_OptionItem secure[] = {
        {MHD_OPTION_HTTPS_CERT_CALLBACK, 0, (void *)no_certificate},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, (void *)TLS_VERSIONS},
        {MHD_OPTION_END, 0, NULL},
    };
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, listener, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, MOST_CONNECTIONS, NULL},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, MOST_CONNECTIONS_FROM_ONE_ADDRESS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, SILENCE_S, NULL},
        {MHD_OPTION_THREAD_STACK_SIZE, STACK_BYTES, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, http},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_answered, NULL},
        {MHD_OPTION_ARRAY, 0, http->certificate != NULL ? secure : plain},
        {MHD_OPTION_END, 0, NULL},
    };

    /* poll, because beside thousands of wire clients a descriptor is too high for select. */
    unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC |
                     (http->certificate != NULL ? MHD_USE_TLS : 0);
    http->daemon = MHD_start_daemon(flags, 0, NULL, NULL, on_request, http, MHD_OPTION_ARRAY,
                                    options, MHD_OPTION_END);
    return http->daemon != NULL || fail(err, ERROR_UNAVAILABLE, "cannot start the HTTP server");
}

struct http *http_start(struct http_options *options, struct error *err)
{
    struct http *http = calloc(1, sizeof *http);
    if (http == NULL) {
        fail_memory(err);
        return NULL;
    }
    http->options = options;
    pthread_mutex_init(&http->lock, NULL);
    pthread_mutex_init(&http->deadlines.lock, NULL);
    json_object_seed(0); /* before there are threads to race for it */

    if (!http_reload(http, err) || !start_daemon(http, &options->address, err)) {
        http_stop(http);
        return NULL;
    }
    return http;
}

bool http_reload(struct http *http, struct error *err)
{
    if (http->options->tls_cert == NULL) {
        return true;
    }
    struct certificate *fresh =
        certificate_load(http->options->tls_cert, http->options->tls_key, err);
    if (fresh == NULL) {
        return false;
    }

    pthread_mutex_lock(&http->lock);
    certificate_release(http->certificate);
    http->certificate = fresh;
    pthread_mutex_unlock(&http->lock);
    return true;
}

void http_tick(struct http *http)
{
    deadline_enforce(&http->deadlines);
}

void http_stop(struct http *http)
{
    if (http == NULL) {
        return;
    }
    if (http->daemon != NULL) {
        MHD_stop_daemon(http->daemon);
    }
    certificate_release(http->certificate);
    pthread_mutex_destroy(&http->lock);
    pthread_mutex_destroy(&http->deadlines.lock);
    free(http);
}
