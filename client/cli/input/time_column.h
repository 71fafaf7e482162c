/* Recognises the column of times, by its name or by what it holds. */
#ifndef KALMANCTL_TIME_COLUMN_H
#define KALMANCTL_TIME_COLUMN_H

#include "binding.h"

/* Sets binding->time, unless the table has no times. False if several columns could be it. */
bool time_column_find(struct binding *binding, const struct table *table,
                      const struct schema *schema, const bool *taken);

/* Gives a time of day its column of dates, and a date its time of day if `from_date`. */
void time_column_pair(struct binding *binding, const struct table *table, bool from_date);

/* The user's style, with the unit that the column's labels give. */
struct timestamp_style time_column_style(const struct column *column,
                                         const struct timestamp_style *chosen);

bool time_column_promises_dates(const struct column *column);

#endif
