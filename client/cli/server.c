#include "server.h"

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
    address = getenv("KALMAND_SERVER");
    return address != NULL && address[0] != '\0' ? address : KALMAND_DEFAULT_ADDRESS;
}

static struct kalmand_options choose_options(const struct invocation *call)
{
    struct kalmand_options options = KALMAND_OPTIONS(.address = server_address(call));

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

struct kalmand_client *server_connect(struct invocation *call)
{
    if (call->client != NULL) {
        return call->client;
    }

    struct kalmand_options options = choose_options(call);
    struct kalmand_error err;
    call->client = kalmand_connect(&options, &err);
    if (call->client == NULL) {
        server_report(&err);
    }
    if (call->client == NULL && err.code == KALMAND_NO_SERVER) {
        report_note("Start one with 'kalmand --listen %s', or name another with --server.",
                    options.address);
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
    return report_error("%s", err->message);
}

int server_report_malformed(void)
{
    return report_error("the daemon's answer is incomplete or does not fit its model");
}
