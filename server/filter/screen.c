#include "filter/screen.h"

#include <math.h>

void screen_init(struct screen *screen, struct arena *arena, struct evaluator *evaluator)
{
    const struct model *model = evaluator->model;
    *screen = (struct screen){
        .evaluator = evaluator,
        .results = vector_new(arena, model->fields.count + model->givens.count),
        .z = vector_new(arena, model->fields.count),
    };
}

/* A program leaves out the results that are always zero. */
static const double *run(struct screen *screen, const struct rules *rules)
{
    if (rules->count > 0) {
        vector_zero(screen->results, rules->count);
        evaluator_run(screen->evaluator, &rules->program, screen->results);
    }
    return screen->results;
}

static void compute(struct screen *screen, double *givens, const struct rules *rules)
{
    evaluator_set_givens(screen->evaluator, givens);
    const double *values = run(screen, rules);
    for (size_t i = 0; i < rules->count; i++) {
        if (isfinite(values[i])) {
            givens[rules->targets[i]] = values[i];
        }
    }
    evaluator_set_givens(screen->evaluator, givens);
}

/* A constraint reads zero where it holds, and is missing elsewhere. */
static void constrain(struct screen *screen, const struct channel *channel)
{
    const double *holds = run(screen, &channel->constraints);
    for (size_t i = 0; i < channel->constraints.count; i++) {
        screen->z[channel->field_count + i] = fabs(holds[i]) > 0 ? 0 : NAN;
    }
}

const char *screen_sample(struct screen *screen, double *givens, const struct channel *channel,
                          const double *z, const double *x, double dt)
{
    struct evaluator *evaluator = screen->evaluator;
    const struct model *model = evaluator->model;
    evaluator_set_state(evaluator, x);
    evaluator_set_dt(evaluator, dt);
    for (size_t i = 0; i < channel->field_count; i++) {
        screen->z[i] = evaluator->registers[model->field_register + channel->fields[i]] = z[i];
    }
    compute(screen, givens, &channel->compute);

    /* A condition on a missing field is NaN, and passes. */
    const double *met = run(screen, &channel->require);
    for (size_t i = 0; i < channel->require.count; i++) {
        if (met[i] == 0) {
            return channel_value_name(model, channel, channel->require.targets[i]);
        }
    }
    constrain(screen, channel);
    return NULL;
}
