/* The values of a repeated NAME=VALUE option, as the protocol carries them. */
#ifndef KALMANCTL_SETTINGS_H
#define KALMANCTL_SETTINGS_H

#include "invocation.h"

#include <kalmand/requests.h>

struct settings {
    Kalmand__V1__Setting **items;
    size_t count;
};

/* False after reporting a usage error, and then there is nothing to free. */
bool settings_parse(struct settings *settings, const struct invocation *call, const char *option);
void settings_free(struct settings *settings);

#endif
