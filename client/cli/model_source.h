/* A model as the command line gives it: a preset or a file, with --filter and --set. */
#ifndef KALMANCTL_MODEL_SOURCE_H
#define KALMANCTL_MODEL_SOURCE_H

#include "invocation.h"
#include "settings.h"

#include <kalmand/requests.h>

struct model_source {
    Kalmand__V1__ModelSource message;
    const char *path; /* NULL for a preset */
    struct settings settings;
};

/* --filter and --set. */
extern const struct option_spec model_source_options[];

/* `model` is a preset's name, a file, or "-" for standard input. Returns an exit status, having
 * reported any failure. Free the source only after EXIT_SUCCESS. */
int model_source_load(struct model_source *source, const struct invocation *call,
                      const char *model);
void model_source_free(struct model_source *source);

/* Loads the model, hands it to `use`, and frees it. Returns an exit status. */
int model_source_use(struct invocation *call, const char *model,
                     int (*use)(struct invocation *call, struct model_source *source));

/* Reports the failure of a request that carried the model, showing the place of a fault in its
 * file. Returns EXIT_FAILURE. */
int model_source_report(const struct model_source *source, const struct kalmand_error *err);

/* server_call for a request that carries the model. */
Kalmand__V1__Response *model_source_call(const struct model_source *source, struct invocation *call,
                                         const Kalmand__V1__Request *request);

/* Tells the model's warnings on standard error. */
void model_source_warn(const Kalmand__V1__ModelInfo *model);

#endif
