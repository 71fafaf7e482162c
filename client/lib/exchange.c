#include "exchange.h"

#include "error.h"
#include "ledger.h"
#include "pending.h"

#include <inttypes.h>
#include <stdlib.h>

/* Responses come in order, so this passes over nothing but watches. */
static struct kc_pending *find_pending(const struct kalmand_client *client, uint64_t id)
{
    struct kc_pending *pending = STAILQ_FIRST(&client->pending);
    while (pending != NULL && pending->id != id) {
        pending = STAILQ_NEXT(pending, link);
    }
    return pending;
}

static bool only_watching(const struct kalmand_client *client)
{
    const struct kc_pending *pending = NULL;
    STAILQ_FOREACH(pending, &client->pending, link)
    {
        if (pending->kind != KALMAND__V1__REQUEST__BODY_WATCH || !pending->begun) {
            return false;
        }
    }
    return true;
}

/* The filing functions return false, with a cause, when the connection has to be dropped. */
static bool file_error(struct kalmand_client *client, struct kc_pending *pending,
                       const Kalmand__V1__Response *response, struct kalmand_error *cause)
{
    kc_fail_from_wire(cause, response->error);
    if (pending == NULL || kc_ends_connection(response) ||
        (cause->retryable && pending->repeatable)) {
        return false;
    }

    STAILQ_REMOVE(&client->pending, pending, kc_pending, link);
    if (pending->session != NULL) {
        kc_ledger_reject(pending, cause);
    } else {
        kc_pending_fail(client, pending, cause);
        kc_pending_free(pending);
    }
    return true;
}

static bool file_part(struct kalmand_client *client, struct kc_pending *pending,
                      Kalmand__V1__Response *response, struct kalmand_error *cause)
{
    pending->begun = true;
    pending->repeatable = false;

    struct kc_answer *answer = calloc(1, sizeof *answer);
    if (answer == NULL) {
        kalmand_response_free(response);
        kc_fail_memory(cause);
        return false;
    }
    answer->id = pending->id;
    answer->response = response;
    STAILQ_INSERT_TAIL(&client->answers, answer, link);
    return true;
}

static void file_last(struct kalmand_client *client, struct kc_pending *pending,
                      Kalmand__V1__Response *response)
{
    uint64_t durable_sequence = pending->session != NULL ? response->push->durable_sequence : 0;

    STAILQ_REMOVE(&client->pending, pending, kc_pending, link);
    kc_pending_answer(client, pending, response);
    if (pending->session != NULL) {
        kc_ledger_accept(pending, durable_sequence);
    } else {
        kc_pending_free(pending);
    }
}

static bool file_response(struct kalmand_client *client, Kalmand__V1__Response *response,
                          struct kalmand_error *cause)
{
    struct kc_pending *pending = find_pending(client, response->id);

    if (response->body_case == KALMAND__V1__RESPONSE__BODY_ERROR) {
        bool filed = file_error(client, pending, response, cause);
        kalmand_response_free(response);
        return filed;
    }
    if (pending == NULL || !kc_pending_expects(pending, response)) {
        kc_fail(cause, KALMAND_BAD_REPLY, "%s sent a response that fits no request",
                client->options.address);
        kalmand_response_free(response);
        return false;
    }
    if (response->more) {
        return file_part(client, pending, response, cause);
    }
    file_last(client, pending, response);
    return true;
}

enum kalmand_code kc_exchange_step(struct kalmand_client *client, struct kc_outage *outage,
                                   struct kalmand_error *err)
{
    struct kalmand_error cause;
    Kalmand__V1__Response *response =
        kc_connection_read(&client->connection, only_watching(client), &cause);

    if (response != NULL && file_response(client, response, &cause)) {
        return KALMAND_OK;
    }
    return kc_recover(client, outage, &cause) == KALMAND_OK ? KALMAND_OK : kc_fail_as(err, &cause);
}

uint64_t kalmand_send(struct kalmand_client *client, const Kalmand__V1__Request *request,
                      struct kalmand_error *err)
{
    struct kc_pending *pending = kc_pending_create(client, request, true, err);
    if (pending == NULL) {
        return 0;
    }
    kc_pending_send(client, pending);
    return pending->id;
}

static struct kc_answer *take_answer(struct kalmand_client *client, uint64_t id)
{
    struct kc_answer *answer = NULL;
    STAILQ_FOREACH(answer, &client->answers, link)
    {
        if (id == KALMAND_ANY || answer->id == id) {
            STAILQ_REMOVE(&client->answers, answer, kc_answer, link);
            client->outstanding -= answer->last;
            return answer;
        }
    }
    return NULL;
}

static bool is_awaited(const struct kalmand_client *client, uint64_t id)
{
    if (id == KALMAND_ANY) {
        return client->outstanding > 0;
    }
    const struct kc_pending *pending = find_pending(client, id);
    return pending != NULL && pending->answer != NULL;
}

Kalmand__V1__Response *kalmand_receive(struct kalmand_client *client, uint64_t id,
                                       struct kalmand_error *err)
{
    struct kc_outage outage = {0};
    struct kc_answer *answer = NULL;

    while ((answer = take_answer(client, id)) == NULL) {
        if (!is_awaited(client, id)) {
            kc_fail(err, KALMAND_BAD_ARGUMENT, "no response is due for request %" PRIu64, id);
            return NULL;
        }
        kc_exchange_step(client, &outage, NULL); /* giving up answers every request */
    }

    Kalmand__V1__Response *response = answer->response;
    if (response == NULL) {
        kc_fail_as(err, &answer->error);
    }
    free(answer);
    return response;
}

Kalmand__V1__Response *kalmand_call(struct kalmand_client *client,
                                    const Kalmand__V1__Request *request, struct kalmand_error *err)
{
    uint64_t id = kalmand_send(client, request, err);
    return id != 0 ? kalmand_receive(client, id, err) : NULL;
}

void kalmand_response_free(Kalmand__V1__Response *response)
{
    if (response != NULL) {
        kalmand__v1__response__free_unpacked(response, NULL);
    }
}

size_t kalmand_outstanding(const struct kalmand_client *client)
{
    return client->outstanding;
}
