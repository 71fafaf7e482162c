/* The forms of `show`. They take a response whose parts are present and fit its model. */
#ifndef KALMANCTL_SHOW_H
#define KALMANCTL_SHOW_H

#include "output/output.h"

#include <jansson.h>
#include <kalmand/requests.h>

/* Whether a response is such. */
bool show_is_whole(const Kalmand__V1__ShowResponse *show);

void show_screen(const Kalmand__V1__ShowResponse *show, bool with_covariance);
void show_document(const Kalmand__V1__ShowResponse *show);

/* The screen's tables, which are also the CSV forms. */
void show_quantities(const Kalmand__V1__ShowResponse *show, enum format format);
void show_covariance(const Kalmand__V1__ShowResponse *show, enum format format);
void show_map(const Kalmand__V1__ShowResponse *show, enum format format);

/* The map as a JSON array. */
json_t *show_map_json(const Kalmand__V1__ShowResponse *show);

/* The statistics of the field that drives the signal; NULL if there are none. */
const Kalmand__V1__FieldHealth *show_signal_field(const Kalmand__V1__ShowResponse *show);

#endif
