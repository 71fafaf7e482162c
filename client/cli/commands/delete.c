#include "server.h"

static Kalmand__V1__Response *delete_one(struct invocation *call, const char *name)
{
    Kalmand__V1__DeleteRequest removal = KALMAND__V1__DELETE_REQUEST__INIT;
    removal.session = (char *)name;
    Kalmand__V1__Request request = KALMAND_REQUEST(DELETE, delete_, &removal);
    return server_call(call, &request);
}

static int run(struct invocation *call)
{
    return server_each_session(call, delete_one, "Deleted");
}

const struct command command_delete = {
    .name = "delete",
    .operands = "NAME...",
    .min_operands = 1,
    .max_operands = COMMAND_ANY_NUMBER,
    .summary = "remove sessions and their history",
    .description = "Removes each session and its history for good, without asking.",
    .example = "kalmanctl delete nile swing",
    .run = run,
};
