#include "analysis/recording.h"

/* A sample that the session put in before others goes before them here too. */
static bool add(struct recording *recording, const struct sample *sample, bool wanted,
                bool reordered, struct error *err)
{
    struct engine *engine = player_engine(&recording->player);
    size_t capacity = recording->takes.capacity;
    if (!buffer_reserve(&recording->takes, recording->take_bytes)) {
        return fail_memory(err);
    }
    if (recording->takes.capacity > capacity &&
        !job_claim(recording->job, recording->takes.capacity - capacity, "give a shorter range",
                   err)) {
        return false;
    }

    size_t index = recording->count;
    while (reordered && index > 0 &&
           recording_take(recording, index - 1)->time_ns > sample->time_ns) {
        index--;
    }
    struct take *take = recording_take(recording, index);
    memmove((char *)take + recording->take_bytes, take,
            (recording->count - index) * recording->take_bytes);

    *take = (struct take){sample->time_ns, engine, (uint32_t)sample->channel, .wanted = wanted};
    memcpy(take->values, sample->values,
           channel_width(&engine->model->channels[sample->channel]) * sizeof(double));
    recording->takes.size += recording->take_bytes;
    recording->count++;
    return true;
}

/* A late sample may belong before the player's starting point, so this starts as far back as the
 * session could have rewound. */
static bool begin(struct recording *recording, struct arena *arena, struct error *err)
{
    const struct timeline *timeline = &recording->player.session->timeline;
    const struct rewind *rewind = timeline->rewind;
    struct engine *engine = recording->start_engine = player_engine(&recording->player);

    recording->take_bytes =
        sizeof(struct take) + model_widest_sample(engine->model) * sizeof(double);
    recording->start = arena_take(arena, engine->track_bytes);
    if (recording->start == NULL) {
        return fail_memory(err);
    }
    memcpy(recording->start, rewind != NULL ? rewind_base(rewind) : timeline->track,
           engine->track_bytes);

    bool added = true;
    for (size_t i = 0; added && rewind != NULL && i < rewind_depth(rewind); i++) {
        struct sample sample = rewind_sample(rewind, i);
        added = add(recording, &sample, false, false, err);
    }
    return added;
}

/* Cuts off what lies outside the range at either end. */
static bool narrow(struct recording *recording, struct job *job, struct error *err)
{
    while (recording->count > 0 && !recording_take(recording, recording->count - 1)->wanted) {
        recording->count--;
    }
    while (recording->count > 0 && !recording_take(recording, 0)->wanted) {
        if (!job_check(job, err)) {
            return false;
        }
        recording_step(recording, recording->start, 0);
        recording->start_engine = recording_take(recording, 0)->engine;
        recording->first++;
        recording->count--;
    }
    return true;
}

bool recording_load(struct recording *recording, struct job *job, struct range range,
                    struct error *err)
{
    struct player *player = &recording->player;
    recording->job = job;
    if (!player_seek(player, 0, range, err) || !begin(recording, &job->arena, err)) {
        return false;
    }
    job->dropped = player->first_kept;

    while (player_position(player) < player->end) {
        bool kept = player_position(player) >= player->first_kept;
        struct sample sample;
        if (!job_check(job, err) || !player_step(player, &sample, err)) {
            return false;
        }

        const struct result *result = &player_engine(player)->result;
        if (!sample_is_refused(result->status) &&
            !add(recording, &sample, kept && range_holds(range, sample.time_ns), result->reordered,
                 err)) {
            return false;
        }
    }
    return narrow(recording, job, err);
}

void recording_free(struct recording *recording)
{
    player_free(&recording->player);
    buffer_free(&recording->takes);
}

void recording_step(const struct recording *recording, struct track *track, size_t index)
{
    const struct take *take = recording_take(recording, index);
    const struct engine *before =
        index > 0 ? recording_take(recording, index - 1)->engine : recording->start_engine;
    if (take->engine != before) {
        track_forget_health(take->engine, track);
    }

    struct sample sample = take_sample(take);
    track_step(take->engine, track, &sample, &take->engine->result);
}
