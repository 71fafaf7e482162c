/* Help text, drawn from the table of commands. */
#ifndef KALMANCTL_HELP_H
#define KALMANCTL_HELP_H

#include "command.h"

void help_overview(void);
void help_command(const struct command *command);

#endif
