/* What the files of the registry share. */
#ifndef SESSION_REGISTRY_INTERNAL_H
#define SESSION_REGISTRY_INTERNAL_H

#include "session/registry.h"

/* registry.c */

/* Puts a session in memory, in the place of any erased one of its name. */
bool registry_admit(struct registry *registry, struct session *session);

/* Whether one more session fits in memory. `compiled` is NULL if its model is not known yet. */
bool registry_check_memory(const struct registry *registry, const struct compiled *compiled,
                           struct error *err);

/* Puts a stored row in memory, as a damaged session if it must be. */
struct session *registry_load(struct registry *registry, const struct store_session *row,
                              bool damaged, struct error *err);
void registry_unload(struct registry *registry, struct session *session);
void registry_recount(struct registry *registry, struct session *session);
void registry_condemn(struct registry *registry, struct session *session, const char *cause);

/* registry_journal.c */

/* Moves the tail into history. `save` may ask for more; its other fields are filled in. */
bool registry_save(struct registry *registry, struct session *session, struct store_save save);
void registry_drop_tail(struct registry *registry, struct session *session);
bool registry_is_overdue(const struct registry *registry, const struct session *session);

/* Adds an entry to the tail and, unless it comes from there with a ticket, to the journal. */
bool registry_take_entry(struct registry *registry, struct session *session, struct entry *stored,
                         const struct entry *entry, uint64_t replayed_ticket);

/* registry_recover.c */

bool registry_recover(struct registry *registry, struct error *err);

#endif
