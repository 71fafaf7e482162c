/* One session as a file, a part at a time. */
#include "analysis/job.h"
#include "session/parcel.h"

struct exporter {
    struct job job;
    struct player player;
    bool state_only;
    bool started;
    uint64_t position;

    /* A state may be larger than a response may. */
    struct buffer written;
    size_t handed_over;
    bool ended;
};

static bool write_more(struct exporter *self, struct error *err)
{
    struct player *player = &self->player;
    if (!self->started && !self->state_only &&
        !player_find_key(player, &self->position, 0, INT64_MIN, err)) {
        return false;
    }
    self->started = true;

    if (self->state_only || self->position >= player->end) {
        self->ended = true;
        return parcel_write_end(&self->written) || fail_memory(err);
    }

    struct store_stretch stretch;
    if (!player_read_stretch(player, &stretch, self->position, err)) {
        return false;
    }
    self->position += stretch.sample_count > 0 ? stretch.sample_count : player->end;
    return parcel_write_stretch(&self->written, &stretch) || fail_memory(err);
}

static bool run(struct job *job, struct error *err)
{
    struct exporter *self = (struct exporter *)job;
    struct buffer *written = &self->written;

    while (written->size - self->handed_over < JOB_DATA_BYTES && !self->ended) {
        buffer_consume(written, self->handed_over);
        self->handed_over = 0;
        if (!job_check(job, err) || !write_more(self, err)) {
            return false;
        }
    }

    size_t left = written->size - self->handed_over;
    size_t size = left < JOB_DATA_BYTES ? left : JOB_DATA_BYTES;
    job->data.size = 0;
    job->done = self->ended && size == left;
    self->handed_over += size;
    return buffer_append(&job->data, written->bytes + self->handed_over - size, size) ||
           fail_memory(err);
}

static void release(struct job *job)
{
    struct exporter *self = (struct exporter *)job;
    player_free(&self->player);
    buffer_free(&self->written);
}

struct job *export_create(const struct registry *registry, struct session *session, bool state_only,
                          struct error *err)
{
    struct exporter *self = job_create(sizeof *self, run, release, err);
    if (self == NULL) {
        return NULL;
    }
    self->state_only = state_only;

    if ((!state_only && !player_init(&self->player, registry, session, err)) ||
        !(parcel_write_head(&self->written, session) || fail_memory(err))) {
        job_destroy(&self->job);
        return NULL;
    }
    return &self->job;
}
