#include "server.h"

#include "credentials.h"
#include "output/report.h"

#include <limits.h>
#include <stdlib.h>

/* A quick command rides out a restart of the daemon, but does not keep a person waiting long. */
enum { QUICK_RETRY_MS = 3000, NS_PER_MS = 1000000 };

const char *server_address(const struct invocation *call)
{
    const char *address = option_text(call, "server");
    if (address != NULL) {
        return address;
    }
    address = invocation_variable("KALMAND_SERVER");
    return address != NULL ? address : KALMAND_DEFAULT_ADDRESS;
}

static struct kalmand_options choose_options(const struct invocation *call)
{
    struct kalmand_options options = KALMAND_OPTIONS(.address = server_address(call));
    options.tls_ca = credentials_tls_ca(call, options.address);

    if (call->timeout_ns > 0) {
        int64_t timeout_ms = (call->timeout_ns - 1) / NS_PER_MS + 1;
        options.timeout_ms = timeout_ms < INT_MAX ? (int)timeout_ms : INT_MAX;
        options.retry_ms = options.timeout_ms;
    } else if (call->command->patient) {
        options.timeout_ms = KALMAND_FOREVER;
    } else {
        options.retry_ms = QUICK_RETRY_MS;
    }
    return options;
}

static struct kalmand_client *connect_with(const struct kalmand_options *options)
{
    if (options->token != NULL && kalmand_address_is_exposed(options->address)) {
        report_warning("the token goes to %s unencrypted; use tls:// beyond this machine",
                       options->address);
    }

    struct kalmand_error err;
    struct kalmand_client *client = kalmand_connect(options, &err);
    if (client == NULL) {
        server_report(&err);
    }
    if (client == NULL && err.code == KALMAND_NO_SERVER && !credentials_use_tls(options->address)) {
        report_note("Start one with 'kalmand --listen %s', or name another with --server.",
                    options->address);
    }
    return client;
}

struct kalmand_client *server_connect(struct invocation *call)
{
    char *token = NULL;
    if (call->client == NULL && credentials_token(&token, call)) {
        struct kalmand_options options = choose_options(call);
        options.token = token;
        call->client = connect_with(&options);
        free(token);
    }
    return call->client;
}

Kalmand__V1__Response *server_call(struct invocation *call, const Kalmand__V1__Request *request)
{
    if (server_connect(call) == NULL) {
        return NULL;
    }

    struct kalmand_error err;
    Kalmand__V1__Response *response = kalmand_call(call->client, request, &err);
    if (response == NULL) {
        server_report(&err);
    }
    return response;
}

Kalmand__V1__Response *server_receive(struct invocation *call, uint64_t id)
{
    struct kalmand_error err;
    Kalmand__V1__Response *response = kalmand_receive(call->client, id, &err);
    if (response == NULL) {
        server_report(&err);
    }
    return response;
}

int server_each_session(struct invocation *call,
                        Kalmand__V1__Response *(*request)(struct invocation *, const char *name),
                        const char *verb)
{
    if (server_connect(call) == NULL) {
        return EXIT_FAILURE;
    }

    int status = EXIT_SUCCESS;
    for (size_t i = 0; i < call->operand_count; i++) {
        Kalmand__V1__Response *response = request(call, call->operands[i]);
        if (response != NULL) {
            report_note("%s '%s'.", verb, call->operands[i]);
        } else {
            status = EXIT_FAILURE;
        }
        kalmand_response_free(response);
    }
    return status;
}

const Kalmand__V1__OpenResponse *server_describe(struct invocation *call, const char *session)
{
    if (server_connect(call) == NULL) {
        return NULL;
    }

    struct kalmand_error err;
    struct kalmand_session *opened = kalmand_open(call->client, session, NULL, &err);
    if (opened == NULL) {
        server_report(&err);
        return NULL;
    }
    return kalmand_opened(opened);
}

int server_report(const struct kalmand_error *err)
{
    report_error("%s", err->message);
    if (err->code == KALMAND_UNTRUSTED) {
        report_note(
            "The address must name a host that the certificate lists, and --tls-ca its authority.");
    }
    return EXIT_FAILURE;
}

int server_report_malformed(void)
{
    return report_error("the daemon's answer is incomplete or does not fit its model");
}
