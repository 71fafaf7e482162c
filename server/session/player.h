/* Replays a session's stored samples, on any thread, while the session itself carries on. */
#ifndef SESSION_PLAYER_H
#define SESSION_PLAYER_H

#include "session/registry.h"

/* Sample times, both ends included. */
struct range {
    int64_t from_ns;
    int64_t to_ns;
};

static inline bool range_holds(struct range range, int64_t time_ns)
{
    return time_ns >= range.from_ns && time_ns <= range.to_ns;
}

/* A model that the session has followed at some time. */
struct era {
    struct compiled *compiled;
    struct era *earlier;
};

struct player {
    /* What the session was when the player was made. */
    const char *path;
    int64_t id;
    struct arena arena;
    struct store_stretch tail;
    uint64_t end;
    uint64_t first_kept; /* samples before this are no longer retained */

    struct store_reader *reader;
    struct era *era; /* the engines of all eras live as long as the player */
    struct session *session;
    struct archive stretch;
    struct entry entry;
    bool want_gain;
};

/* On the registry's thread, for a session that is not busy and whose row is on disk. Call
 * player_free even if it fails. */
bool player_init(struct player *player, const struct registry *registry,
                 const struct session *session, struct error *err);
void player_free(struct player *player);

/* For going over the stretches themselves, instead of player_seek: the key to start from, and then
 * each stretch. The last, which may be empty, starts at tail.first_sample. */
bool player_find_key(struct player *player, uint64_t *key, uint64_t first, int64_t from_ns,
                     struct error *err);
bool player_read_stretch(struct player *player, struct store_stretch *stretch, uint64_t position,
                         struct error *err);

/* Goes to a point at or before the first sample that is numbered `first` or later and may lie in
 * the range, and brings `end` forward to after the last that may. */
bool player_seek(struct player *player, uint64_t first, struct range range, struct error *err);

static inline uint64_t player_position(const struct player *player)
{
    return player->session->timeline.received;
}

static inline struct engine *player_engine(const struct player *player)
{
    return player->era->compiled->engine;
}

/* Applies the next sample, of which there must be one. Its outcome is in the engine's result. */
bool player_step(struct player *player, struct sample *sample, struct error *err);

#endif
