/* Time zones: what a wall clock's reading is in UTC. */
#ifndef KALMANCTL_ZONE_H
#define KALMANCTL_ZONE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zero is UTC. */
struct zone {
    bool named; /* follows the time zone database, and not offset_s */
    int offset_s;

    /* Where a series has got to, which tells the two passes of a repeated hour apart. */
    bool started, falling;
    int64_t previous_s;
};

/* Takes an offset, an abbreviation, "local", or a name such as Europe/Berlin. A name becomes the
 * zone of the whole process, since the C library offers no other way to its database. */
bool zone_parse(struct zone *zone, const char *text);

/* Reads Z, +05:30, -0800, UTC+1 or an abbreviation with a single meaning, at the start of the
 * text. Returns its length, or 0. */
size_t zone_scan_offset(int *offset_s, const char *text);

/* False for a time that the clocks skipped. Of an hour that they repeated, takes the pass that
 * keeps the series moving the way it has been. */
bool zone_to_utc(int64_t *utc_s, struct zone *zone, int64_t wall_s);

#endif
