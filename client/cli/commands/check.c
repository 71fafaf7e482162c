#include "describe.h"
#include "lookup.h"
#include "memory.h"
#include "model_source.h"
#include "output/document.h"
#include "output/report.h"
#include "output/rows.h"
#include "server.h"

#include <math.h>
#include <stdlib.h>

static const struct option_spec options[] = {
    {.name = "every",
     .value = "DURATION",
     .help = "the spacing of samples to assume; else the model's unit of time"},
    {0},
};

static bool is_whole(const Kalmand__V1__CheckResponse *check)
{
    const Kalmand__V1__SteadyState *steady = check->steady_state;
    if (check->model == NULL || steady == NULL) {
        return check->model != NULL;
    }
    size_t n = check->model->n_axes;
    return steady->n_covariance == n * n && steady->n_gain == n * steady->n_columns;
}

static json_t *steady_state_json(const Kalmand__V1__SteadyState *steady, size_t n)
{
    json_t *object = json_object();
    document_set(object, "gain", document_matrix(steady->gain, n, steady->n_columns));
    document_set(object, "columns", document_texts(steady->columns, steady->n_columns));
    document_set(object, "covariance", document_matrix(steady->covariance, n, n));
    return object;
}

static void print_document(const Kalmand__V1__CheckResponse *check)
{
    const Kalmand__V1__ModelInfo *model = check->model;
    json_t *document = json_object();

    document_set(document, "model", document_text(model->name));
    document_set(document, "filter", document_text(model->filter));
    document_set(document, "params", describe_params_json(model));
    document_set(document, "axes", document_texts(model->axes, model->n_axes));
    document_set(document, "fields", document_texts(model->fields, model->n_fields));
    document_set(document, "givens", document_texts(model->givens, model->n_givens));
    document_set(document, "linear", json_boolean(model->linear));
    document_set(document, "observable", json_boolean(check->observable));
    document_set(document, "unobservable",
                 document_texts(check->unobservable, check->n_unobservable));
    if (check->steady_state != NULL) {
        document_set(document, "steady_state",
                     steady_state_json(check->steady_state, model->n_axes));
    }
    document_set(document, "notes", document_texts(check->notes, check->n_notes));
    document_set(document, "warnings", document_texts(model->warnings, model->n_warnings));
    document_print(document);
}

static void print_states(const Kalmand__V1__CheckResponse *check, enum format format)
{
    const Kalmand__V1__SteadyState *steady = check->steady_state;
    size_t n = check->model->n_axes;
    size_t m = steady != NULL ? steady->n_columns : 0;
    struct rows *rows = rows_begin(format);

    rows_columns(rows, steady != NULL ? "state observable steady_sd" : "state observable");
    for (size_t j = 0; j < m; j++) {
        rows_column(rows, "gain_%s", steady->columns[j]);
    }

    for (size_t i = 0; i < n; i++) {
        bool observable = lookup_name(check->unobservable, check->n_unobservable,
                                      check->model->axes[i]) == check->n_unobservable;
        rows_text(rows, check->model->axes[i]);
        rows_styled_text(rows, observable ? "yes" : "no", observable ? STYLE_PLAIN : STYLE_YELLOW);
        if (steady != NULL) {
            rows_number(rows, sqrt(steady->covariance[i * n + i]));
        }
        for (size_t j = 0; j < m; j++) {
            rows_number(rows, steady->gain[i * m + j]);
        }
    }
    rows_end(rows);
}

static void append_names(char **text, const char *lead, char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        describe_append(text, i == 0 ? lead : ", ", names[i]);
    }
}

static void print_channel(const Kalmand__V1__Channel *channel, bool first)
{
    char *text = memory_printf("%s", channel->name);
    append_names(&text, " measures ", channel->fields, channel->n_fields);
    append_names(&text, channel->n_fields > 0 ? ", given " : " gives ", channel->givens,
                 channel->n_givens);
    output_entry(first ? "Channels" : "", "%s", text);
    free(text);
}

static void print_screen(const Kalmand__V1__CheckResponse *check, const char *name)
{
    const Kalmand__V1__ModelInfo *model = check->model;
    char *hidden = memory_printf("%s", check->observable ? "yes" : "no");
    append_names(&hidden, ": the measurements cannot determine ", check->unobservable,
                 check->n_unobservable);

    output_entry("Model", "%s, %s, with the %s filter", name,
                 model->linear ? "linear" : "nonlinear", model->filter);
    describe_params(model);
    for (size_t i = 0; i < model->n_channels; i++) {
        print_channel(model->channels[i], i == 0);
    }
    output_entry("Observable", "%s", hidden);
    for (size_t i = 0; i < check->n_notes; i++) {
        output_entry(i == 0 ? "Notes" : "", "%s", check->notes[i]);
    }
    output_string("\n");
    print_states(check, FORMAT_TABLE);
    free(hidden);
}

static int print_result(const Kalmand__V1__CheckResponse *check, const struct invocation *call)
{
    if (!is_whole(check)) {
        return server_report_malformed();
    }
    model_source_warn(check->model);

    if (call->format == FORMAT_JSON) {
        print_document(check);
    } else if (call->format == FORMAT_TABLE) {
        print_screen(check, call->operands[0]);
    } else {
        print_states(check, FORMAT_CSV);
        for (size_t i = 0; i < check->n_notes; i++) {
            report_note("%s", check->notes[i]);
        }
    }
    return EXIT_SUCCESS;
}

static int check_model(struct invocation *call, struct model_source *source)
{
    Kalmand__V1__CheckRequest check = KALMAND__V1__CHECK_REQUEST__INIT;
    check.model = &source->message;
    if (!option_duration(&check.every_ns, call, "every")) {
        return EXIT_USAGE;
    }

    Kalmand__V1__Request request = KALMAND_REQUEST(CHECK, check, &check);
    Kalmand__V1__Response *response = model_source_call(source, call, &request);
    int status = response != NULL ? print_result(response->check, call) : EXIT_FAILURE;
    kalmand_response_free(response);
    return status;
}

static int run(struct invocation *call)
{
    return model_source_use(call, call->operands[0], check_model);
}

const struct command command_check = {
    .name = "check",
    .operands = "MODEL",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "examine a model without making a session",
    .description = "Compiles the model and tells whether it is linear and which states its "
                   "measurements can determine. If the filter settles, it prints the deviation of "
                   "each state after an update, and the gain.\n"
                   "The exit status is 1 only if the model does not compile.",
    .example = "kalmanctl check pendulum.yaml --every 20ms",
    .options = {options, model_source_options},
    .patient = true,
    .run = run,
};
