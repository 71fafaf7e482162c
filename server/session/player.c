#include "session/player.h"

#include <inttypes.h>
#include <stdlib.h>

bool player_init(struct player *player, const struct registry *registry,
                 const struct session *session, struct error *err)
{
    uint64_t received = session->timeline.received;
    uint64_t retained = registry->options.retained_samples;

    *player = (struct player){
        .path = store_path(registry->store),
        .id = session->id,
        .model_text = strdup(session_model(session)->text),
        .tail = session->tail,
        .end = received,
        .first_kept = received > retained ? received - retained : 0,
    };
    player->tail.entries = (struct buffer){0};

    const struct buffer *entries = &session->tail.entries;
    if (player->model_text == NULL ||
        !buffer_append(&player->tail.entries, entries->bytes, entries->size)) {
        player_free(player);
        return fail_memory(err);
    }
    return true;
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
    buffer_free(&player->tail.entries);
    free(player->model_text);
    *player = (struct player){0};
}

static bool fail_damaged(struct error *err, uint64_t position)
{
    return fail(err, ERROR_DAMAGED,
                "the session's history is damaged at sample %" PRIu64
                "; a range that starts later may still be readable",
                position + 1);
}

static bool check_read(const struct player *player, enum store_result result, uint64_t position,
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
        return fail(err, ERROR_UNAVAILABLE, "the server %s", store_reader_message(player->reader));
    }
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

static bool start_at(struct player *player, const struct store_stretch *key, struct error *err)
{
    if (!begin_era(player, key != NULL ? key->model_text : player->model_text, err)) {
        return false;
    }
    player->session = session_create("", player->era->compiled);
    if (player->session == NULL) {
        return fail_memory(err);
    }
    if (key == NULL) {
        return true;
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

static bool find_end(struct player *player, struct range range, struct error *err)
{
    if (player->tail.sample_count > 0 && player->tail.earliest_ns <= range.to_ns) {
        return true;
    }

    uint64_t end = 0;
    enum store_result result = store_find_end(player->reader, &end, player->id, range.to_ns);
    player->end = end < player->tail.first_sample ? end : player->tail.first_sample;
    return result == STORE_MISSING || check_read(player, result, 0, err);
}

bool player_seek(struct player *player, uint64_t first, struct range range, struct error *err)
{
    char message[STORE_MESSAGE_BYTES];
    player->reader = store_reader_open(player->path, message);
    if (player->reader == NULL) {
        return fail(err, ERROR_UNAVAILABLE, "the server %s", message);
    }
    if (player->tail.first_sample == 0) {
        return start_at(player, NULL, err);
    }

    /* A longer retention than the one that trimmed the history brings nothing back. */
    uint64_t oldest = 0;
    uint64_t start = 0;
    struct store_stretch key;
    first = first > player->first_kept ? first : player->first_kept;

    bool found =
        check_read(player, store_find_key(player->reader, &oldest, player->id, 0, INT64_MIN), 0,
                   err) &&
        check_read(player, store_find_key(player->reader, &start, player->id, first, range.from_ns),
                   0, err) &&
        find_end(player, range, err) &&
        check_read(player, store_read_stretch(player->reader, &key, player->id, start), start, err);
    player->first_kept = oldest > player->first_kept ? oldest : player->first_kept;
    return found && (key.key || fail_damaged(err, start)) && start_at(player, &key, err);
}

static bool next_stretch(struct player *player, struct error *err)
{
    uint64_t position = player_position(player);
    if (position == player->tail.first_sample) {
        player->stretch = archive_reader(player->tail.entries.bytes, player->tail.entries.size);
        return follow_model(player, player->model_text, err);
    }

    struct store_stretch stretch;
    enum store_result result = store_read_stretch(player->reader, &stretch, player->id, position);
    if (!check_read(player, result, position, err)) {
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
