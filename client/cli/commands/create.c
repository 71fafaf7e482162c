#include "model_source.h"
#include "output/report.h"
#include "server.h"

#include <inttypes.h>
#include <stdlib.h>

static int open_session(struct invocation *call, struct model_source *source)
{
    if (server_connect(call) == NULL) {
        return EXIT_FAILURE;
    }

    struct kalmand_error err;
    const char *name = call->operands[0];
    struct kalmand_session *session =
        kalmand_open_model(call->client, name, &source->message, &err);
    if (session == NULL) {
        return model_source_report(source, &err);
    }

    const Kalmand__V1__OpenResponse *opened = kalmand_opened(session);
    model_source_warn(opened->model);
    if (opened->created) {
        report_note("Created '%s' with the %s filter.", name, opened->model->filter);
    } else {
        report_note("'%s' exists already with this model (samples: %" PRIu64 ").", name,
                    opened->session->samples);
    }
    return EXIT_SUCCESS;
}

static int run(struct invocation *call)
{
    return model_source_use(call, call->operands[1], open_session);
}

const struct command command_create = {
    .name = "create",
    .operands = "NAME MODEL",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "start a session that follows a preset or a model file",
    .description = "Starts a session. MODEL is a preset (see 'kalmanctl models'), a YAML or JSON "
                   "file, or - for standard input.\n"
                   "If the session exists with the same model, it is left as it is. With another "
                   "model that is an error.",
    .example = "kalmanctl create nile level --set q=1469 --set r=15099\n"
               "kalmanctl create swing pendulum.yaml --filter ukf",
    .options = {model_source_options},
    .run = run,
};
