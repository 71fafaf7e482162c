/* The requests that are answered in pages of rows: history, smooth, forecast and simulate. */
#include "net/describe.h"
#include "net/interpret.h"
#include "net/job_task.h"

static enum task_outcome send_page(struct job_task *self)
{
    PB(Page) page = KALMAND__V1__PAGE__INIT;
    PB(Estimates) estimates;
    describe_rows(&estimates, &self->job->page);
    page.estimates = &estimates;

    if (!self->answered_before) {
        page.session = self->session;
        page.model = describe_model(&self->arena, self->compiled);
        page.dropped = self->job->dropped;
    }
    return job_task_send(self, RESPONSE(PAGE, page, &page), 0);
}

static const struct job_answer PAGES = {.send = send_page};

static bool start(struct call *call, struct job *job, const struct session *session)
{
    return job_task_start(call, job, &PAGES, session->compiled, session) != NULL;
}

bool serve_history(struct call *call, const PB(Request) * request)
{
    const PB(HistoryRequest) *message = request->history;
    const struct session *session = call_recorded_session(call, message->session);
    struct range range;
    if (session == NULL || !interpret_range(&range, message->range, call->err)) {
        return false;
    }

    unsigned detail = interpret_detail(message->detail);
    return start(call,
                 history_create(call->registry, session, range, message->last, detail, call->err),
                 session);
}

bool serve_smooth(struct call *call, const PB(Request) * request)
{
    const PB(SmoothRequest) *message = request->smooth;
    const struct session *session = call_recorded_session(call, message->session);
    struct range range;
    if (session == NULL || !interpret_range(&range, message->range, call->err)) {
        return false;
    }

    unsigned detail = interpret_detail(message->detail);
    return start(call,
                 smooth_create(call->registry, session, range, message->lag, detail, call->err),
                 session);
}

bool serve_forecast(struct call *call, const PB(Request) * request)
{
    const PB(ForecastRequest) *message = request->forecast;
    const struct session *session = call_session(call, message->session);

    struct forecast_request own = {
        .steps = message->steps,
        .has_until = message->until != NULL,
        .until_ns = message->until != NULL ? message->until->ns : 0,
        .every_ns = message->every_ns,
        .detail = message->detail != NULL ? interpret_detail(message->detail)
                                          : DETAIL_MEANS | DETAIL_DEVIATIONS | DETAIL_FIELDS,
    };
    return session != NULL && start(call, forecast_create(session, &own, call->err), session);
}

bool serve_simulate(struct call *call, const PB(Request) * request)
{
    const PB(SimulateRequest) *message = request->simulate;
    struct compiled *compiled = call_model(call, message->model);
    if (compiled == NULL) {
        return false;
    }

    struct simulate_request own = {
        .steps = message->steps,
        .every_ns = message->every_ns,
        .seed = message->seed,
        .givens = interpret_settings(call->arena, message->givens, message->n_givens),
        .given_count = message->n_givens,
    };
    if (own.givens == NULL) {
        return fail_memory(call->err);
    }
    return job_task_start(call, simulate_create(compiled->model, &own, call->err), &PAGES, compiled,
                          NULL) != NULL;
}
