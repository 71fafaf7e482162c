/* How the labels above a column are matched with names. */
#ifndef KALMANCTL_NAMES_H
#define KALMANCTL_NAMES_H

#include <stdbool.h>

/* A better match compares greater. */
enum name_match {
    NAME_DIFFERENT,
    NAME_SYNONYM, /* such as latitude for lat */
    NAME_SIMILAR, /* but for spaces, punctuation and a unit in brackets */
    NAME_OTHER_CASE,
    NAME_EXACT,
};

enum name_match name_match(const char *label, const char *name);

/* How plainly the label names a time. A plainer one compares greater. */
enum name_time { NAME_NO_TIME, NAME_LIKELY_TIME, NAME_TIME };

enum name_time name_time(const char *label);

/* Whether the label promises calendar dates. */
bool name_is_date(const char *label);

/* The unit in "time (ms)", "time_ms", "timeMs", "millis" or a bare "[ms]"; "" if there is none. */
const char *name_time_unit(const char *label);

#endif
