#include "server.h"

static Kalmand__V1__Response *reset_one(struct invocation *call, const char *name)
{
    Kalmand__V1__ResetRequest reset = KALMAND__V1__RESET_REQUEST__INIT;
    reset.session = (char *)name;
    Kalmand__V1__Request request = KALMAND_REQUEST(RESET, reset, &reset);
    return server_call(call, &request);
}

static int run(struct invocation *call)
{
    return server_each_session(call, reset_one, "Reset");
}

const struct command command_reset = {
    .name = "reset",
    .operands = "NAME...",
    .min_operands = 1,
    .max_operands = COMMAND_ANY_NUMBER,
    .summary = "return sessions to their prior",
    .description = "Returns each session to its model's prior and drops its history for good. "
                   "The name and the model stay.",
    .example = "kalmanctl reset nile",
    .run = run,
};
