#include "command.h"

extern const struct command command_create;
extern const struct command command_ping;

const struct command *const commands[] = {
    &command_create,
    &command_ping,
    NULL,
};
