/* Saving a file that the daemon sends in parts, for backup and export. */
#ifndef KALMANCTL_DOWNLOAD_H
#define KALMANCTL_DOWNLOAD_H

#include "server.h"

/* --force */
extern const struct option_spec download_options[];

/* Writes the answer to the request to `path`, or for "-" to standard output. Returns an exit
 * status. */
int download(struct invocation *call, const Kalmand__V1__Request *request, const char *path);

#endif
