#include "command.h"

/* X(name) stands for command_name in commands/name.c. */
/* clang-format off */
#define EACH_COMMAND(X) \
    X(create) \
    X(feed) \
    X(list) \
    X(show) \
    X(watch) \
    X(history) \
    X(plot) \
    X(smooth) \
    X(forecast) \
    X(fit) \
    X(models) \
    X(check) \
    X(simulate) \
    X(reset) \
    X(delete) \
    X(export) \
    X(import) \
    X(backup) \
    X(stats) \
    X(ping)
/* clang-format on */

#define DECLARE(name) extern const struct command command_##name;
EACH_COMMAND(DECLARE)

#define ADDRESS(name) &command_##name,
const struct command *const commands[] = {EACH_COMMAND(ADDRESS) NULL};
