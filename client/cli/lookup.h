/* Finds names in the daemon's lists. Each function returns the list's length for one that is not
 * there. */
#ifndef KALMANCTL_LOOKUP_H
#define KALMANCTL_LOOKUP_H

#include <kalmand/requests.h>

size_t lookup_name(char *const *names, size_t count, const char *name);
size_t lookup_quantity(const Kalmand__V1__ModelInfo *model, const char *name);

#endif
