/* The faults of kalmand_faulty. They live in the file that FAULT_CONTROL names, which the test maps
 * too, so it can set them and see what became of them while the daemon runs.
 *
 * Each counts down to the event that it strikes; 0 is off. */
#ifndef TESTS_FAULTS_CONTROL_H
#define TESTS_FAULTS_CONTROL_H

#include <stdatomic.h>
#include <stdbool.h>

enum fault_kind {
    FAULT_ALLOCATION, /* an allocation returns NULL */
    FAULT_IO,         /* a write, sync or truncation fails */
    FAULT_FULL,       /* a write finds the disk full, and so do all that follow while it is -1 */
    FAULT_POWER,      /* the process ends before a write or sync */
    FAULT_KINDS,
};

/* Counts an event, and tells whether it is the one to strike. */
bool fault_strikes(enum fault_kind kind);

#endif
