#include "session.h"

#include "error.h"
#include "ledger.h"
#include "pending.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static int compare_names(const void *a, const void *b)
{
    const struct kalmand_session *first = a;
    const struct kalmand_session *second = b;
    return strcmp(first->name, second->name);
}

static void free_session(void *pointer)
{
    struct kalmand_session *session = pointer;

    for (struct kc_pending *push; (push = kc_pending_take(&session->kept)) != NULL;) {
        kc_pending_free(push);
    }
    kalmand_response_free(session->opened);
    kalmand_response_free(session->pushed);
    free(session->name);
    free(session);
}

void kc_sessions_free(struct kalmand_client *client)
{
    tdestroy(client->sessions_by_name, free_session);
}

static struct kalmand_session *find_or_add(struct kalmand_client *client, const char *name)
{
    const struct kalmand_session key = {.name = (char *)name};
    struct kalmand_session **found = tfind(&key, &client->sessions_by_name, compare_names);
    if (found != NULL) {
        return *found;
    }

    struct kalmand_session *session = calloc(1, sizeof *session);
    if (session == NULL) {
        return NULL;
    }
    STAILQ_INIT(&session->kept);
    session->client = client;
    session->name = strdup(name);
    if (session->name == NULL ||
        tsearch(session, &client->sessions_by_name, compare_names) == NULL) {
        free_session(session);
        return NULL;
    }
    SLIST_INSERT_HEAD(&client->sessions, session, link);
    return session;
}

/* Takes the response if it succeeds. */
static struct kalmand_session *adopt(struct kalmand_client *client, const char *name,
                                     Kalmand__V1__Response *response, struct kalmand_error *err)
{
    if (response->open->session == NULL || response->open->model == NULL) {
        kc_fail(err, KALMAND_BAD_REPLY, "the server did not describe session '%s'", name);
        return NULL;
    }
    struct kalmand_session *session = find_or_add(client, name);
    if (session == NULL) {
        kc_fail_memory(err);
        return NULL;
    }

    kalmand_response_free(session->opened);
    kalmand_response_free(session->pushed);
    session->opened = response;
    session->pushed = NULL;

    /* Every earlier push was answered before this response, so the number is final. */
    kc_ledger_close(session, response->open->sequence);
    session->next_sequence = response->open->sequence + 1;
    return session;
}

struct kalmand_session *kalmand_open_model(struct kalmand_client *client, const char *name,
                                           const Kalmand__V1__ModelSource *model,
                                           struct kalmand_error *err)
{
    if (name == NULL) {
        kc_fail(err, KALMAND_BAD_ARGUMENT, "a session needs a name");
        return NULL;
    }
    Kalmand__V1__OpenRequest open = KALMAND__V1__OPEN_REQUEST__INIT;
    open.session = (char *)name;
    open.model = (Kalmand__V1__ModelSource *)model;
    open.source = (char *)client->options.source;

    Kalmand__V1__Request request = KALMAND_REQUEST(OPEN, open, &open);
    Kalmand__V1__Response *response = kalmand_call(client, &request, err);
    if (response == NULL) {
        return NULL;
    }
    struct kalmand_session *session = adopt(client, name, response, err);
    if (session == NULL) {
        kalmand_response_free(response);
    }
    return session;
}

struct kalmand_session *kalmand_open(struct kalmand_client *client, const char *name,
                                     const char *model, struct kalmand_error *err)
{
    Kalmand__V1__ModelSource source = KALMAND__V1__MODEL_SOURCE__INIT;
    source.text = (char *)model;
    return kalmand_open_model(client, name, model != NULL ? &source : NULL, err);
}

const Kalmand__V1__OpenResponse *kalmand_opened(const struct kalmand_session *session)
{
    return session->opened->open;
}

const char *kalmand_name(const struct kalmand_session *session, enum kalmand_list list,
                         size_t index)
{
    const Kalmand__V1__ModelInfo *model = kalmand_opened(session)->model;

    switch (list) {
    case KALMAND_QUANTITIES:
        return index < model->n_quantities ? model->quantities[index]->name : NULL;
    case KALMAND_FIELDS:
        return index < model->n_fields ? model->fields[index] : NULL;
    case KALMAND_CHANNELS:
        return index < model->n_channels ? model->channels[index]->name : NULL;
    }
    return NULL;
}

int kalmand_index(const struct kalmand_session *session, enum kalmand_list list, const char *name)
{
    const char *candidate = NULL;

    for (size_t i = 0; (candidate = kalmand_name(session, list, i)) != NULL; i++) {
        if (strcmp(candidate, name) == 0) {
            return (int)i;
        }
    }
    return -1;
}
