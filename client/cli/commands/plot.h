/* The forms of `plot`, and what they share. */
#ifndef KALMANCTL_PLOT_H
#define KALMANCTL_PLOT_H

#include "pages.h"

bool plot_map_is_wanted(const struct invocation *call, const Kalmand__V1__ModelInfo *model);

/* Each reads the pages and closes them. Returns an exit status. */
int plot_chart(struct invocation *call, struct pages *pages);
int plot_map(struct invocation *call, struct pages *pages);

/* Returns EXIT_FAILURE. */
int plot_report_no_samples(const Kalmand__V1__SessionInfo *session);

/* Empties the file of --output, if there is one, so call it once there is something to draw. False
 * after reporting a failure. */
bool plot_open_output(const struct invocation *call);

#endif
