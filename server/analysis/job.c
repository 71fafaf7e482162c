#include "analysis/job.h"

#include <math.h>
#include <stdlib.h>

static const double PAGE_BYTES = 256 << 10;
static const double PAGE_NS = 100e6;

void *job_create(size_t bytes, bool (*run)(struct job *, struct error *),
                 void (*release)(struct job *), struct error *err)
{
    struct job *job = calloc(1, bytes);
    if (job == NULL) {
        fail_memory(err);
        return NULL;
    }
    job->run = run;
    job->release = release;
    return job;
}

void job_destroy(struct job *job)
{
    if (job == NULL) {
        return;
    }
    if (job->release != NULL) {
        job->release(job);
    }
    arena_free(&job->arena);
    free(job);
}

bool job_start_page(struct job *job, const struct engine *engine, unsigned detail,
                    struct error *err)
{
    rows_clear(&job->page);
    if (job->page.capacity > 0) {
        return true;
    }

    double rows = fmin(PAGE_BYTES / (double)rows_bytes_each(engine, detail),
                       PAGE_NS / engine->filter->step_cost_ns);
    return rows_init(&job->page, &job->arena, engine, detail, (size_t)rows + 1) || fail_memory(err);
}
