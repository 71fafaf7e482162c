#include "feed_pipeline.h"

#include "estimate_rows.h"
#include "memory.h"
#include "output/report.h"
#include "server.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_PUSH_SAMPLES = 4096,
    PUSH_BYTES = 1024 * 1024, /* roughly, of a push and its answer together */
    FULL_PUSHES_UNDER_WAY = 4,
    MAX_UNDER_WAY = 512, /* a push ends where the session changes, so they may be tiny */
    MAX_UNANSWERED = (FULL_PUSHES_UNDER_WAY + 1) * MAX_PUSH_SAMPLES,
    MAX_TOLD = 5,
};

struct origin {
    const char *file;
    uint64_t line;
};

struct push {
    uint64_t id;
    struct feed_session *session;
    size_t count;
};

struct feed_pipeline {
    struct invocation *call;
    const struct schema *schema;
    struct estimate_rows *rows; /* NULL with --quiet */
    Kalmand__V1__Detail detail;
    Kalmand__V1__PushRequest request; /* its columns gather the next push */
    struct feed_session *session;     /* which that is for */
    size_t capacity;                  /* of a push, in samples */
    bool jump, keyed, streamed, failed;

    /* Two rings, each indexed by running counts. */
    struct push pushes[MAX_UNDER_WAY];
    uint64_t pushes_sent, pushes_answered;
    struct origin origins[MAX_UNANSWERED];
    uint64_t samples_added, samples_answered;

    uint64_t refused, refusals_told, alarms;
};

static size_t choose_capacity(const struct feed_sessions *sessions,
                              const Kalmand__V1__Detail *detail)
{
    const Kalmand__V1__ModelInfo *model = sessions->model;
    size_t numbers = 8 + 2 * model->n_quantities + 4 * model->n_fields + 2 * model->n_givens +
                     model->n_extras + (detail->covariances ? model->n_axes * model->n_axes : 0) +
                     (detail->gains ? model->n_axes * model->n_fields : 0);
    size_t capacity = PUSH_BYTES / (numbers * sizeof(double)) + 1;
    return capacity < MAX_PUSH_SAMPLES ? capacity : MAX_PUSH_SAMPLES;
}

/* A session keeps the style of the times that it was first fed. */
static bool shows_dates(const struct feed_sessions *sessions, const struct samples_summary *input)
{
    if (sessions->count == 0) {
        return input->dates;
    }
    const Kalmand__V1__SessionInfo *info = kalmand_opened(sessions->by_key[0]->handle)->session;
    return info->samples > 0 ? info->dates : input->dates;
}

static void prepare_request(struct feed_pipeline *pipeline, bool dates)
{
    Kalmand__V1__PushRequest *request = &pipeline->request;
    size_t width = schema_widest_channel(pipeline->schema);
    kalmand__v1__push_request__init(request);
    request->times_ns = memory_array(pipeline->capacity, sizeof *request->times_ns);
    request->channels = memory_array(pipeline->capacity, sizeof *request->channels);
    request->values = memory_array(pipeline->capacity * width, sizeof *request->values);
    request->detail = &pipeline->detail;
    request->early = option_given(pipeline->call, "early");
    request->dates = dates;
}

struct feed_pipeline *feed_pipeline_begin(const struct feed_sessions *sessions,
                                          const struct samples_summary *input)
{
    struct invocation *call = sessions->call;
    struct feed_pipeline *pipeline = memory_array(1, sizeof *pipeline);
    pipeline->call = call;
    pipeline->schema = &sessions->schema;
    pipeline->jump = option_given(call, "jump");
    pipeline->keyed = option_given(call, "by");
    pipeline->streamed = input->streamed;

    kalmand__v1__detail__init(&pipeline->detail);
    if (!option_given(call, "quiet")) {
        pipeline->detail = estimate_rows_detail(call);
        pipeline->rows = estimate_rows_begin(&(struct estimate_layout){
            .format = call->format,
            .model = sessions->model,
            .detail = pipeline->detail,
            .dates = shows_dates(sessions, input),
            .endless = input->streamed,
            .key_column = pipeline->keyed ? "session" : NULL,
        });
    }

    pipeline->capacity = choose_capacity(sessions, &pipeline->detail);
    prepare_request(pipeline, input->dates);
    return pipeline;
}

static bool fail(struct feed_pipeline *pipeline, const struct kalmand_error *err)
{
    server_report(err);
    pipeline->failed = true;
    return false;
}

/* ---- Answers ---- */

/* Of a sample of the oldest push that is under way. */
static struct origin origin_of(const struct feed_pipeline *pipeline, size_t index)
{
    return pipeline->origins[(pipeline->samples_answered + index) % MAX_UNANSWERED];
}

static void tell_refusals(struct feed_pipeline *pipeline, const struct push *push,
                          const Kalmand__V1__PushResponse *answer)
{
    pipeline->refused += answer->refused;
    for (size_t i = 0; i < answer->n_refusals && pipeline->refusals_told < MAX_TOLD; i++) {
        const Kalmand__V1__Refusal *refusal = answer->refusals[i];
        if (refusal->index < push->count) {
            struct origin origin = origin_of(pipeline, refusal->index);
            report_warning("%s, line %" PRIu64 ": %s: %s", origin.file, origin.line,
                           kalmand_status_name((enum kalmand_status)refusal->status),
                           refusal->reason);
            pipeline->refusals_told++;
        }
    }
}

/* Without estimates, the answer tells only that some sample of the push set it off. */
static void tell_alarm(struct feed_pipeline *pipeline, const struct push *push)
{
    if (pipeline->alarms++ < MAX_TOLD || pipeline->streamed) {
        struct origin first = origin_of(pipeline, 0);
        report_warning("%s: change alarm within %zu samples from %s, line %" PRIu64,
                       push->session->name, push->count, first.file, first.line);
    }
}

static bool receive_oldest(struct feed_pipeline *pipeline)
{
    const struct push *push = &pipeline->pushes[pipeline->pushes_answered++ % MAX_UNDER_WAY];
    struct kalmand_error err;
    Kalmand__V1__Response *response = kalmand_receive(pipeline->call->client, push->id, &err);
    if (!response) {
        return fail(pipeline, &err);
    }

    const Kalmand__V1__PushResponse *answer = response->push;
    if (pipeline->rows) {
        const char *key = pipeline->keyed ? push->session->name : NULL;
        pipeline->failed = !estimate_rows_write(pipeline->rows, answer->estimates, key);
    } else if (answer->alarm) {
        tell_alarm(pipeline, push);
    }
    tell_refusals(pipeline, push, answer);
    pipeline->samples_answered += push->count;
    kalmand_response_free(response);
    return !pipeline->failed;
}

/* ---- Pushes ---- */

static bool is_full(const struct feed_pipeline *pipeline)
{
    return pipeline->pushes_sent - pipeline->pushes_answered == MAX_UNDER_WAY ||
           pipeline->samples_added - pipeline->samples_answered >
               FULL_PUSHES_UNDER_WAY * pipeline->capacity;
}

static bool send_gathered(struct feed_pipeline *pipeline)
{
    Kalmand__V1__PushRequest *request = &pipeline->request;
    struct feed_session *session = pipeline->session;
    if (request->n_times_ns == 0) {
        return true;
    }
    request->n_channels = pipeline->schema->channel_count > 1 ? request->n_times_ns : 0;
    request->jump = pipeline->jump && !session->pushed;
    session->pushed = true;

    struct kalmand_error err;
    uint64_t id = kalmand_send_push(session->handle, request, &err);
    if (id == 0) {
        return fail(pipeline, &err);
    }
    pipeline->pushes[pipeline->pushes_sent++ % MAX_UNDER_WAY] =
        (struct push){id, session, request->n_times_ns};
    request->n_times_ns = request->n_values = 0;

    while (is_full(pipeline) && receive_oldest(pipeline)) {
    }
    return !pipeline->failed;
}

bool feed_pipeline_add(struct feed_pipeline *pipeline, struct feed_session *session,
                       const struct sample *sample)
{
    Kalmand__V1__PushRequest *request = &pipeline->request;
    bool fits = session == pipeline->session && request->n_times_ns < pipeline->capacity;
    if (pipeline->failed || (!fits && !send_gathered(pipeline))) {
        return false;
    }
    pipeline->session = session;

    size_t width = pipeline->schema->channels[sample->channel].slot_count;
    memcpy(request->values + request->n_values, sample->values, width * sizeof *sample->values);
    request->n_values += width;
    request->channels[request->n_times_ns] = (uint32_t)sample->channel;
    request->times_ns[request->n_times_ns++] = sample->time_ns;
    pipeline->origins[pipeline->samples_added++ % MAX_UNANSWERED] =
        (struct origin){sample->file, sample->line};
    return true;
}

bool feed_pipeline_drain(struct feed_pipeline *pipeline)
{
    bool ok = !pipeline->failed && send_gathered(pipeline);
    while (ok && pipeline->pushes_answered < pipeline->pushes_sent) {
        ok = receive_oldest(pipeline);
    }
    if (pipeline->rows) {
        estimate_rows_flush(pipeline->rows);
    }
    return ok;
}

bool feed_pipeline_end(struct feed_pipeline *pipeline)
{
    struct kalmand_error err;
    bool ok = feed_pipeline_drain(pipeline) &&
              (kalmand_flush(pipeline->call->client, &err) == KALMAND_OK || fail(pipeline, &err));

    estimate_rows_end(pipeline->rows);
    if (pipeline->refused > 0) {
        report_warning("%" PRIu64 " of %" PRIu64 " samples refused", pipeline->refused,
                       pipeline->samples_answered);
    }
    free(pipeline->request.times_ns);
    free(pipeline->request.channels);
    free(pipeline->request.values);
    free(pipeline);
    return ok;
}
