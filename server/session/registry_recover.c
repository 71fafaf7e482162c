/* Replaying the journal after a crash. */
#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "session/registry_internal.h"

struct recovery {
    struct registry *registry;
    struct error *err;
    struct arena arena;
    struct table by_id;
    uint64_t samples;
};

struct known {
    struct table_entry entry;
    struct session *session;
    char id[24];
};

/* Leaves `*session` NULL for one that has been deleted or reset since. */
static bool find_session(struct recovery *recovery, struct session **session, int64_t id)
{
    struct known wanted = {0};
    snprintf(wanted.id, sizeof wanted.id, "%" PRId64, id);
    struct table_entry *entry = table_find(&recovery->by_id, wanted.id);
    if (entry != NULL) {
        *session = container_of(entry, struct known, entry)->session;
        return true;
    }

    struct store_session row;
    enum store_result result = store_read_session(recovery->registry->reader, &row, NULL, id);
    if (result == STORE_FAILED) {
        return false;
    }
    if (result != STORE_MISSING) {
        wanted.session =
            registry_load(recovery->registry, &row, result == STORE_DAMAGED, recovery->err);
        if (wanted.session == NULL) {
            return false;
        }
    }

    struct known *known = arena_array(&recovery->arena, struct known, 1);
    if (known == NULL) {
        return fail_memory(recovery->err);
    }
    *known = wanted;
    *session = known->session;
    return table_insert(&recovery->by_id, &known->entry, known->id) || fail_memory(recovery->err);
}

static bool replay_entry(void *context, uint64_t ticket, int64_t id, uint64_t first_sample,
                         struct store_bytes bytes)
{
    struct recovery *recovery = context;
    struct session *session = NULL;
    if (!find_session(recovery, &session, id)) {
        return false;
    }
    if (session == NULL || session->damaged || first_sample < session->timeline.received) {
        return true;
    }

    struct engine *engine = session->compiled->engine;
    struct archive archive = archive_reader(bytes.data, bytes.size);
    struct entry entry;
    if (first_sample > session->timeline.received || !entry_read(&entry, &archive, engine->model)) {
        registry_condemn(recovery->registry, session, "the journal has lost some of its samples");
        return true;
    }

    struct entry stored;
    if (!registry_take_entry(recovery->registry, session, &stored, &entry, ticket)) {
        return fail_memory(recovery->err);
    }
    recovery->samples += stored.count;
    engine->result.want_gain = false;

    while (stored.count > 0) {
        entry_apply_next(&stored, &session->timeline, engine);
    }
    registry_recount(recovery->registry, session);
    return true;
}

static bool note_damage(void *context, uint64_t ticket, int64_t id, uint64_t first_sample)
{
    struct recovery *recovery = context;
    struct session *session = NULL;
    if (id == 0) {
        return fail(recovery->err, ERROR_DAMAGED,
                    "row %" PRIu64 " of its journal is too damaged to "
                    "tell whose samples it held; restore a backup, or delete that row with sqlite3 "
                    "to accept their loss",
                    ticket);
    }
    if (!find_session(recovery, &session, id)) {
        return false;
    }

    /* An entry that the snapshot already covers is no loss. */
    if (session != NULL && !session->damaged && first_sample >= session->timeline.received) {
        registry_condemn(recovery->registry, session, "one of its entries fails its checksum");
    }
    return true;
}

bool registry_recover(struct registry *registry, struct error *err)
{
    struct recovery recovery = {.registry = registry, .err = err};
    struct store_replay replay = {&recovery, replay_entry, note_damage};

    err->code = ERROR_NONE;
    bool replayed = store_replay(registry->reader, &replay);
    table_free(&recovery.by_id);
    arena_free(&recovery.arena);

    if (!replayed && err->code == ERROR_NONE) {
        error_set(err, ERROR_UNAVAILABLE, "%s", store_reader_message(registry->reader));
    }
    if (replayed && recovery.samples > 0) {
        log_info("replayed %" PRIu64 " samples from the journal", recovery.samples);
    }
    return replayed;
}
