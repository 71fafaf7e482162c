/* The check request. */
#include "analysis/check.h"
#include "net/describe.h"
#include "net/job_task.h"

static enum task_outcome send_report(struct job_task *self)
{
    const struct check_report *report = check_report(self->job);
    size_t axes = self->compiled->model->space.axes;

    PB(CheckResponse) message = KALMAND__V1__CHECK_RESPONSE__INIT;
    message.model = describe_model(&self->arena, self->compiled);
    message.observable = report->unobservable.count == 0;
    describe_names(&message.unobservable, &message.n_unobservable, report->unobservable);
    describe_names(&message.notes, &message.n_notes, report->notes);

    PB(SteadyState) steady = KALMAND__V1__STEADY_STATE__INIT;
    if (report->covariance != NULL) {
        steady.covariance = report->covariance;
        steady.n_covariance = axes * axes;
        steady.gain = report->gain;
        steady.n_gain = axes * report->columns.count;
        describe_names(&steady.columns, &steady.n_columns, report->columns);
        message.steady_state = &steady;
    }
    return job_task_send(self, RESPONSE(CHECK, check, &message), 0);
}

static const struct job_answer REPORT = {.send = send_report};

bool serve_check(struct call *call, const PB(Request) * request)
{
    struct compiled *compiled = call_model(call, request->check->model);
    if (compiled == NULL) {
        return false;
    }
    if (request->check->describe_only) {
        PB(CheckResponse) message = KALMAND__V1__CHECK_RESPONSE__INIT;
        message.model = describe_model(call->arena, compiled);
        return call_reply(call, RESPONSE(CHECK, check, &message), 0);
    }

    struct job *job = check_create(compiled->model, request->check->every_ns, call->err);
    return job_task_start(call, job, &REPORT, compiled, NULL) != NULL;
}
