#include "download.h"

static const struct option_spec options[] = {
    {.name = "state-only", .help = "leave the history out"},
    {0},
};

static int run(struct invocation *call)
{
    Kalmand__V1__ExportRequest export = KALMAND__V1__EXPORT_REQUEST__INIT;
    export.session = (char *)call->operands[0];
    export.state_only = option_given(call, "state-only");

    Kalmand__V1__Request request = KALMAND_REQUEST(EXPORT_SESSION, export_session, &export);
    return download(call, &request, call->operands[1]);
}

const struct command command_export = {
    .name = "export",
    .operands = "NAME FILE|-",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "save one session as a file",
    .description = "Saves a session's model, state and history for 'kalmanctl import'. The session "
                   "stays as it is. FILE appears only once it is complete.",
    .example = "kalmanctl export nile nile.session",
    .options = {options, download_options},
    .patient = true,
    .run = run,
};
