/* How far each sender has got with a session, so that a resend is never applied twice.
 * Beyond LIMIT_SOURCES, the one that has been silent longest is forgotten. */
#ifndef SESSION_SOURCES_H
#define SESSION_SOURCES_H

#include "base/archive.h"

struct source {
    struct source *next; /* in the order of latest use */
    uint64_t sequence;   /* of the last sample applied */

    /* Samples up to `durable` are on disk. Those up to `marked` are once `ticket` is. */
    uint64_t durable;
    uint64_t marked;
    uint64_t ticket;
    char name[];
};

struct sources {
    struct source *latest;
};

/* NULL if it is not known. */
struct source *sources_find(const struct sources *sources, const char *name);

/* The known source, or a new one for sources_advance or free to take. NULL if memory runs out. */
struct source *sources_prepare(const struct sources *sources, const char *name);

/* Notes that samples up to `sequence` went into the batch with this ticket. */
void sources_advance(struct sources *sources, struct source *source, uint64_t sequence,
                     uint64_t ticket, uint64_t durable_ticket);

uint64_t source_durable_sequence(const struct source *source, uint64_t durable_ticket);

/* When reading, there must be none yet. */
void sources_archive(struct sources *sources, struct archive *archive);
void sources_free(struct sources *sources);

#endif
