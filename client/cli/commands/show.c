#include "show.h"

#include "server.h"

#include <stdlib.h>
#include <string.h>

static const struct option_spec options[] = {
    {.name = "covariance", .help = "print the covariance matrix too"},
    {.name = "landmarks", .help = "print only the map's landmarks, as a table or as CSV"},
    {.name = "model-text",
     .help = "print only the model in force, with its preset and params merged in"},
    {0},
};

const Kalmand__V1__FieldHealth *show_signal_field(const Kalmand__V1__ShowResponse *show)
{
    for (size_t i = 0; show->health != NULL && i < show->health->n_channels; i++) {
        const Kalmand__V1__ChannelHealth *channel = show->health->channels[i];
        for (size_t j = 0; j < channel->n_fields; j++) {
            if (strcmp(channel->fields[j]->name, show->model->signal_field) == 0) {
                return channel->fields[j];
            }
        }
    }
    return NULL;
}

bool show_is_whole(const Kalmand__V1__ShowResponse *show)
{
    const Kalmand__V1__ModelInfo *model = show->model;

    return show->session != NULL && model != NULL && show->n_means == model->n_quantities &&
           show->n_deviations == model->n_quantities && show->n_extras <= model->n_extras &&
           show->n_covariance == model->n_axes * model->n_axes;
}

static int print_session(const Kalmand__V1__ShowResponse *show, const struct invocation *call)
{
    if (!show_is_whole(show)) {
        return server_report_malformed();
    }

    if (option_given(call, "model-text")) {
        output_lines(show->model_text);
    } else if (call->format == FORMAT_JSON) {
        show_document(show);
    } else if (option_given(call, "landmarks")) {
        show_map(show, call->format);
    } else if (call->format == FORMAT_TABLE) {
        show_screen(show, option_given(call, "covariance"));
    } else if (option_given(call, "covariance")) {
        show_covariance(show, FORMAT_CSV);
    } else {
        show_quantities(show, FORMAT_CSV);
    }
    return EXIT_SUCCESS;
}

static int run(struct invocation *call)
{
    Kalmand__V1__ShowRequest show = KALMAND__V1__SHOW_REQUEST__INIT;
    show.session = (char *)call->operands[0];

    Kalmand__V1__Request request = KALMAND_REQUEST(SHOW, show, &show);
    Kalmand__V1__Response *response = server_call(call, &request);
    int status = response != NULL ? print_session(response->show, call) : EXIT_FAILURE;
    kalmand_response_free(response);
    return status;
}

const struct command command_show = {
    .name = "show",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "show a session's estimate and health",
    .description = "Shows the current estimate, and whether the samples behave as the model says "
                   "they should. If they do not, it says what to change.\n"
                   "JSON has everything. CSV has just the estimate, the covariance or the map.",
    .example = "kalmanctl show nile\n"
               "kalmanctl show nile --format json | jq .health.verdict",
    .options = {options},
    .run = run,
};
