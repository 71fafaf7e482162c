/* `plot NAME map`: the path of the states x and y, among the session's landmarks. */
#ifndef KALMANCTL_PLOT_MAP_H
#define KALMANCTL_PLOT_MAP_H

#include "pages.h"

bool plot_map_is_wanted(const struct invocation *call, const Kalmand__V1__ModelInfo *model);

/* Reads the path from the pages, and closes them. Returns an exit status. */
int plot_map(struct invocation *call, struct pages *pages);

#endif
