#include "model/program.h"

#include <string.h>

#include "model/operation.h"

void program_run(const struct program *program, double *registers, double *out)
{
    for (size_t i = 0; i < program->length; i++) {
        const struct instruction *step = &program->code[i];
        const uint16_t *at = step->operands;
        registers[step->result] =
            operation_apply(step->op, registers[at[0]], registers[at[1]], registers[at[2]]);
    }
    for (size_t i = 0; i < program->output_count; i++) {
        out[program->outputs[i].slot] = registers[program->outputs[i].source];
    }
}

/* The linker never gives a result the register of one of its operands. */
static void apply_to_lanes(enum operation op, double *restrict result, const double *a,
                           const double *b, const double *c)
{
    switch (op) {
#define X(name, operands, formula)                                                                 \
    case OP_##name:                                                                                \
        for (size_t p = 0; p < PROGRAM_LANES; p++) {                                               \
            result[p] = operation_apply(OP_##name, a[p], b[p], c[p]);                              \
        }                                                                                          \
        break;
        OPERATIONS(X)
#undef X
    default:
        break;
    }
}

static double *lanes_of(double *lanes, size_t reg)
{
    return lanes + reg * PROGRAM_LANES;
}

void program_run_lanes(const struct program *program, double *lanes, double *out, size_t stride,
                       size_t count)
{
    for (size_t i = 0; i < program->length; i++) {
        const struct instruction *step = &program->code[i];
        const uint16_t *at = step->operands;
        apply_to_lanes(step->op, lanes_of(lanes, step->result), lanes_of(lanes, at[0]),
                       lanes_of(lanes, at[1]), lanes_of(lanes, at[2]));
    }
    for (size_t i = 0; i < program->output_count; i++) {
        const struct program_output *output = &program->outputs[i];
        memcpy(out + output->slot * stride, lanes_of(lanes, output->source), count * sizeof *out);
    }
}
