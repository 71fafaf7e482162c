/* Past answers, recomputed from a snapshot and the stored samples. */
#include "analysis/job.h"

struct history {
    struct job job;
    struct player player;
    struct range range;
    uint64_t first;
    unsigned detail;
};

static bool run(struct job *job, struct error *err)
{
    struct history *history = (struct history *)job;
    struct player *player = &history->player;

    if (player->session == NULL && !player_seek(player, history->first, history->range, err)) {
        return false;
    }
    if (!job_start_page(job, player_engine(player), history->detail, err)) {
        return false;
    }
    job->dropped = player->first_kept;

    while (player_position(player) < player->end && !job_page_is_full(job)) {
        uint64_t position = player_position(player);
        struct sample sample;
        if (!job_check(job, err) || !player_step(player, &sample, err)) {
            return false;
        }

        if (position >= history->first && position >= player->first_kept &&
            range_holds(history->range, sample.time_ns)) {
            struct engine *engine = player_engine(player);
            rows_add(&job->page, engine, player->session->timeline.track, &sample, &engine->result);
        }
    }
    job->done = player_position(player) >= player->end;
    return true;
}

static void release(struct job *job)
{
    player_free(&((struct history *)job)->player);
}

struct job *history_create(const struct registry *registry, const struct session *session,
                           struct range range, uint64_t last, unsigned detail, struct error *err)
{
    struct history *history = job_create(sizeof *history, run, release, err);
    if (history == NULL || !player_init(&history->player, registry, session, err)) {
        job_destroy((struct job *)history);
        return NULL;
    }

    uint64_t end = history->player.end;
    history->first = last > 0 && last < end ? end - last : 0;
    history->range = range;
    history->detail = detail;
    history->player.want_gain = detail & DETAIL_GAINS;
    return &history->job;
}
