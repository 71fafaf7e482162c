#include "session/player.h"

#include <inttypes.h>
#include <stdlib.h>

static bool fail_damaged(struct error *err, uint64_t position)
{
    return fail(err, ERROR_DAMAGED,
                "the session's history is damaged at sample %" PRIu64
                "; a range that starts later may still be readable",
                position + 1);
}

static bool check_read(struct store_reader *reader, enum store_result result, uint64_t position,
                       struct error *err)
{
    switch (result) {
    case STORE_FOUND:
        return true;
    case STORE_MISSING:
        return fail(err, ERROR_NO_RESULT,
                    "this part of the history was dropped while it was being "
                    "read, by retention, a reset or a delete");
    case STORE_DAMAGED:
        return fail_damaged(err, position);
    default:
        return fail(err, ERROR_UNAVAILABLE, "the server %s", store_reader_message(reader));
    }
}

bool player_init(struct player *player, const struct registry *registry,
                 const struct session *session, struct error *err)
{
    uint64_t received = session->timeline.received;
    uint64_t retained = registry->options.retained_samples;
    struct store_stretch tail = session_tail_stretch(session);

    /* The row is where the tail starts from, but only until the session is saved again. */
    struct store_session row;
    enum store_result result = store_read_session(registry->reader, &row, NULL, session->id);
    if (!check_read(registry->reader, result, tail.first_sample, err)) {
        return false;
    }

    *player = (struct player){
        .path = store_path(registry->store),
        .id = session->id,
        .tail = tail,
        .end = received,
        .first_kept = received > retained ? received - retained : 0,
    };
    struct arena *arena = &player->arena;
    player->tail.key = true;
    player->tail.model_text = arena_text(arena, row.model.text);
    player->tail.snapshot.data = arena_copy(arena, row.snapshot.data, row.snapshot.size);
    player->tail.snapshot.size = row.snapshot.size;
    player->tail.entries.data = arena_copy(arena, tail.entries.data, tail.entries.size);
    return !arena->failed || fail_memory(err);
}

void player_free(struct player *player)
{
    if (player->session != NULL) {
        session_destroy(player->session);
    }
    while (player->era != NULL) {
        struct era *era = player->era;
        player->era = era->earlier;
        compiled_destroy(era->compiled);
        free(era);
    }
    store_reader_close(player->reader);
    arena_free(&player->arena);
    *player = (struct player){0};
}

static bool begin_era(struct player *player, const char *text, struct error *err)
{
    struct era *era = malloc(sizeof *era);
    if (era == NULL) {
        return fail_memory(err);
    }
    *era = (struct era){compiled_create(&(struct model_source){.text = text}, err), player->era};
    if (era->compiled == NULL) {
        free(era);
        return false;
    }
    player->era = era;
    return true;
}

/* Repeats a retuning, if this text is not the model in force. */
static bool follow_model(struct player *player, const char *text, struct error *err)
{
    if (strcmp(text, player->era->compiled->model->text) == 0) {
        return true;
    }
    const struct compiled *old = player->era->compiled;
    if (!begin_era(player, text, err)) {
        return false;
    }

    /* A stored text may be spelt differently from how this release writes the same model. */
    struct era *era = player->era;
    if (strcmp(era->compiled->model->text, old->model->text) == 0) {
        player->era = era->earlier;
        compiled_destroy(era->compiled);
        free(era);
        return true;
    }

    struct timeline retuned;
    if (!timeline_can_retune(old->engine, player_engine(player))) {
        return fail_damaged(err, player_position(player));
    }
    if (!timeline_retune(&retuned, &player->session->timeline, player_engine(player))) {
        return fail_memory(err);
    }
    timeline_free(&player->session->timeline);
    player->session->timeline = retuned;
    player->session->compiled = era->compiled;
    return true;
}

bool player_read_stretch(struct player *player, struct store_stretch *stretch, uint64_t position,
                         struct error *err)
{
    if (position == player->tail.first_sample) {
        *stretch = player->tail;
        return true;
    }
    enum store_result result = store_read_stretch(player->reader, stretch, player->id, position);
    return check_read(player->reader, result, position, err);
}

/* History may have grown since the player was made; the tail stands in for all of that. */
static bool check_found(const struct player *player, uint64_t *position, enum store_result result,
                        uint64_t if_missing, struct error *err)
{
    *position = result == STORE_MISSING ? if_missing : *position;
    *position = *position < player->tail.first_sample ? *position : player->tail.first_sample;
    return result == STORE_MISSING || check_read(player->reader, result, 0, err);
}

bool player_find_key(struct player *player, uint64_t *key, uint64_t first, int64_t from_ns,
                     struct error *err)
{
    char message[STORE_MESSAGE_BYTES];
    struct store_reader *reader = player->reader = store_reader_open(player->path, message);
    if (reader == NULL) {
        return fail(err, ERROR_UNAVAILABLE, "the server %s", message);
    }

    /* A longer retention than the one that trimmed the history brings nothing back. */
    uint64_t tail = player->tail.first_sample;
    uint64_t oldest = 0;
    if (!check_found(player, &oldest, store_find_key(reader, &oldest, player->id, 0, INT64_MIN),
                     tail, err)) {
        return false;
    }
    player->first_kept = oldest > player->first_kept ? oldest : player->first_kept;
    first = first > player->first_kept ? first : player->first_kept;

    *key = tail;
    return first >= tail ||
           check_found(player, key, store_find_key(reader, key, player->id, first, from_ns), tail,
                       err);
}

static bool find_end(struct player *player, struct range range, struct error *err)
{
    if (player->tail.sample_count > 0 && player->tail.earliest_ns <= range.to_ns) {
        return true;
    }
    enum store_result result =
        store_find_end(player->reader, &player->end, player->id, range.to_ns);
    return check_found(player, &player->end, result, 0, err);
}

static bool start_at(struct player *player, const struct store_stretch *key, struct error *err)
{
    if (!key->key) {
        return fail_damaged(err, key->first_sample);
    }
    if (!begin_era(player, key->model_text, err)) {
        return false;
    }
    player->session = session_create("", player->era->compiled);
    if (player->session == NULL) {
        return fail_memory(err);
    }

    struct archive archive = archive_reader(key->snapshot.data, key->snapshot.size);
    session_archive(player->session, &archive);
    if (archive.out_of_memory) {
        return fail_memory(err);
    }
    player->stretch = archive_reader(key->entries.data, key->entries.size);
    return (!archive.failed && player_position(player) == key->first_sample) ||
           fail_damaged(err, key->first_sample);
}

bool player_seek(struct player *player, uint64_t first, struct range range, struct error *err)
{
    uint64_t start = 0;
    struct store_stretch key;
    return player_find_key(player, &start, first, range.from_ns, err) &&
           find_end(player, range, err) && player_read_stretch(player, &key, start, err) &&
           start_at(player, &key, err);
}

static bool next_stretch(struct player *player, struct error *err)
{
    struct store_stretch stretch;
    if (!player_read_stretch(player, &stretch, player_position(player), err)) {
        return false;
    }
    player->stretch = archive_reader(stretch.entries.data, stretch.entries.size);
    return !stretch.key || follow_model(player, stretch.model_text, err);
}

static bool next_entry(struct player *player, struct error *err)
{
    if (player->stretch.left_bytes == 0 && !next_stretch(player, err)) {
        return false;
    }
    if (!entry_read(&player->entry, &player->stretch, player_engine(player)->model)) {
        return fail_damaged(err, player_position(player));
    }
    return timeline_reserve(&player->session->timeline, player->entry.count) || fail_memory(err);
}

bool player_step(struct player *player, struct sample *sample, struct error *err)
{
    if (player->entry.count == 0 && !next_entry(player, err)) {
        return false;
    }
    player_engine(player)->result.want_gain = player->want_gain;
    *sample = entry_apply_next(&player->entry, &player->session->timeline, player_engine(player));
    return true;
}
