#include "filter/evaluator.h"

#include "math/bulk.h"

void evaluator_init(struct evaluator *e, struct arena *arena, const struct model *model)
{
    *e = (struct evaluator){.model = model, .registers = vector_new(arena, model->register_count)};
    if (e->registers != NULL) {
        memcpy(e->registers, model->registers, model->register_count * sizeof *e->registers);
    }
}

static void broadcast(struct evaluator *e, const double *registers, size_t first, size_t end,
                      size_t count)
{
    for (size_t r = first; r < end; r++) {
        bulk->fill(e->lanes + r * PROGRAM_LANES, registers[r],
                   count < PROGRAM_LANES ? count : PROGRAM_LANES);
    }
}

void evaluator_add_lanes(struct evaluator *e, struct arena *arena)
{
    if (e->lanes == NULL) {
        e->lanes = matrix_new(arena, PROGRAM_LANES, e->model->register_count);
    }
    if (e->lanes != NULL) {
        broadcast(e, e->model->registers, 0, e->model->register_count, PROGRAM_LANES);
    }
}

void evaluator_run_points(struct evaluator *e, const struct function *function,
                          const struct program *program, const struct points *points, double *out,
                          size_t out_stride)
{
    /* This also clears the noises, whose own registers are always zero. */
    broadcast(e, e->registers, e->model->dt_register, e->model->field_register, points->count);

    for (size_t first = 0; first < points->count; first += PROGRAM_LANES) {
        size_t count =
            points->count - first < PROGRAM_LANES ? points->count - first : PROGRAM_LANES;

        for (size_t i = 0; i < e->model->space.size; i++) {
            bulk->copy(e->lanes + i * PROGRAM_LANES, points->x + i * points->stride + first, count);
        }
        for (size_t k = 0; points->w != NULL && k < function->noise_count; k++) {
            bulk->copy(e->lanes + (size_t)function->noise_registers[k] * PROGRAM_LANES,
                       points->w + k * points->w_stride + first, count);
        }
        program_run_lanes(program, e->lanes, out + first, out_stride, count, e->sampled);
    }
}
