#include "command.h"

extern const struct command command_create;
extern const struct command command_feed;
extern const struct command command_list;
extern const struct command command_show;
extern const struct command command_watch;
extern const struct command command_history;
extern const struct command command_plot;
extern const struct command command_smooth;
extern const struct command command_forecast;
extern const struct command command_fit;
extern const struct command command_models;
extern const struct command command_check;
extern const struct command command_simulate;
extern const struct command command_reset;
extern const struct command command_delete;
extern const struct command command_export;
extern const struct command command_import;
extern const struct command command_backup;
extern const struct command command_stats;
extern const struct command command_ping;

/* clang-format off */
const struct command *const commands[] = {
    &command_create,
    &command_feed,
    &command_list,
    &command_show,
    &command_watch,
    &command_history,
    &command_plot,
    &command_smooth,
    &command_forecast,
    &command_fit,
    &command_models,
    &command_check,
    &command_simulate,
    &command_reset,
    &command_delete,
    &command_export,
    &command_import,
    &command_backup,
    &command_stats,
    &command_ping,
    NULL,
};
/* clang-format on */
