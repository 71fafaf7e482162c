#include "model/program.h"

#include <string.h>

#include "math/bulk.h"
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

static bool same_bits(const double *x, size_t p)
{
    uint64_t first = 0;
    uint64_t other = 0;
    memcpy(&first, x, sizeof first);
    memcpy(&other, x + p, sizeof other);
    return first == other;
}

/* Most sigma points share most of their values with the centre, which comes first. */
static void apply_sparingly(enum operation op, double *restrict result, const double *a,
                            const double *b, size_t count)
{
    bool unary = operation_operands(op) == 1;
    for (size_t p = 0; p < count; p++) {
        bool known = p > 0 && same_bits(a, p) && (unary || same_bits(b, p));
        result[p] = known ? result[0] : operation_apply(op, a[p], b[p], 0);
    }
}

static void apply_in_bulk(enum operation op, double *restrict result, const double *a,
                          const double *b, size_t count)
{
    const struct bulk *f = bulk();
    if (op == OP_ATAN2) {
        f->atan2(result, a, b, count);
    } else {
        (op == OP_SIN   ? f->sin
         : op == OP_COS ? f->cos
         : op == OP_EXP ? f->exp
                        : f->log)(result, a, count);
    }
}

/* The linker never gives a result the register of one of its operands. */
static void apply_to_lanes(enum operation op, double *restrict result, const double *a,
                           const double *b, const double *c, size_t count)
{
    enum { GROUP = 8 }; /* a length that is a multiple of this allows vector instructions */

    switch (op) {
#define X(name, operands, formula)                                                                 \
    case OP_##name:                                                                                \
        for (size_t p = 0; p < (count + GROUP - 1) / GROUP * GROUP; p++) {                         \
            result[p] = operation_apply(OP_##name, a[p], b[p], c[p]);                              \
        }                                                                                          \
        break;
        OPERATIONS(X)
#undef X
    default:
        break;
    }
}

static bool has_bulk_form(enum operation op)
{
    return op == OP_SIN || op == OP_COS || op == OP_ATAN2 || op == OP_EXP || op == OP_LOG;
}

static double *lanes_of(double *lanes, size_t reg)
{
    return lanes + reg * PROGRAM_LANES;
}

void program_run_lanes(const struct program *program, double *lanes, double *out, size_t stride,
                       size_t count, bool sampled)
{
    for (size_t i = 0; i < program->length; i++) {
        const struct instruction *step = &program->code[i];
        const uint16_t *at = step->operands;
        double *result = lanes_of(lanes, step->result);
        const double *a = lanes_of(lanes, at[0]);
        const double *b = lanes_of(lanes, at[1]);

        if (has_bulk_form(step->op)) {
            (sampled ? apply_in_bulk : apply_sparingly)(step->op, result, a, b, count);
        } else {
            apply_to_lanes(step->op, result, a, b, lanes_of(lanes, at[2]), count);
        }
    }
    for (size_t i = 0; i < program->output_count; i++) {
        const struct program_output *output = &program->outputs[i];
        memcpy(out + output->slot * stride, lanes_of(lanes, output->source), count * sizeof *out);
    }
}
