/* Numbering pushes, bounding what waits for the disk, and flushing. */
#include "error.h"
#include "exchange.h"
#include "pending.h"

/* A wrong shape may give a wrong count, but then the server rejects the push. */
static size_t count_samples(const Kalmand__V1__PushRequest *push,
                            const Kalmand__V1__ModelInfo *model)
{
    if (push->n_times_ns > 0) {
        return push->n_times_ns;
    }
    if (push->n_channels > 0) {
        return push->n_channels;
    }

    size_t width = push->n_columns;
    if (width == 0 && model->n_channels > 0) {
        width = model->channels[0]->n_fields + model->channels[0]->n_givens;
    }
    return width > 0 ? (push->n_values + width - 1) / width : 0;
}

static uint64_t send_numbered(struct kalmand_session *session, const Kalmand__V1__PushRequest *push,
                              bool awaited, struct kalmand_error *err)
{
    struct kalmand_client *client = session->client;
    Kalmand__V1__PushRequest numbered = *push;
    numbered.session = session->name;
    numbered.source = (char *)client->options.source;
    numbered.sequence = session->next_sequence;

    Kalmand__V1__Request request = KALMAND_REQUEST(PUSH, push, &numbered);
    struct kc_pending *pending = kc_pending_create(client, &request, awaited, err);
    if (pending == NULL) {
        return 0;
    }
    pending->first_sequence = session->next_sequence;
    pending->sample_count = count_samples(push, kalmand_opened(session)->model);
    pending->early = push->early;
    session->next_sequence += pending->sample_count;

    kc_pending_hold(pending, session);
    kc_pending_send(client, pending);
    return pending->id;
}

static bool has_pending_push(const struct kalmand_client *client)
{
    const struct kc_pending *pending = NULL;
    STAILQ_FOREACH(pending, &client->pending, link)
    {
        if (pending->session != NULL) {
            return true;
        }
    }
    return false;
}

/* The reply to a durable push of no samples says that all earlier ones are on disk. */
static bool ask_for_confirmation(struct kalmand_client *client, struct kalmand_error *err)
{
    const Kalmand__V1__PushRequest empty = KALMAND__V1__PUSH_REQUEST__INIT;
    struct kalmand_session *session = NULL;

    SLIST_FOREACH(session, &client->sessions, link)
    {
        if (session->unsaved_pushes > 0 && send_numbered(session, &empty, false, err) == 0) {
            return false;
        }
    }
    return true;
}

static bool clear_backlog(struct kalmand_client *client, struct kalmand_error *err)
{
    struct kc_outage outage = {0};

    while (client->backlog_bytes > 0) {
        if (!has_pending_push(client) && !ask_for_confirmation(client, err)) {
            return false;
        }
        if (kc_exchange_step(client, &outage, err) != KALMAND_OK) {
            return false;
        }
    }
    return true;
}

uint64_t kalmand_send_push(struct kalmand_session *session, const Kalmand__V1__PushRequest *push,
                           struct kalmand_error *err)
{
    struct kalmand_client *client = session->client;
    struct kalmand_error cause;

    if (client->backlog_bytes >= client->options.backlog_bytes && !clear_backlog(client, &cause)) {
        kc_fail(err, KALMAND_BACKLOG_FULL, "%zu bytes of samples are already waiting: %s",
                client->backlog_bytes, cause.message);
        return 0;
    }
    return send_numbered(session, push, true, err);
}

enum kalmand_code kalmand_flush(struct kalmand_client *client, struct kalmand_error *err)
{
    struct kalmand_error cause;
    if (!clear_backlog(client, &cause)) {
        return kc_fail_as(err, &cause);
    }
    if (client->loss.code == KALMAND_OK) {
        return KALMAND_OK;
    }

    enum kalmand_code code = kc_fail_as(err, &client->loss);
    client->loss.code = KALMAND_OK;
    return code;
}
