#include "math/space.h"

#include "math/bulk.h"
#include "math/rotation.h"

void space_extend(struct space *space, enum part_kind kind)
{
    space->parts[space->part_count++] = (struct part){kind, space->size, space->axes};
    space->size += kind == PART_ROTATION ? 4 : 1;
    space->axes += kind == PART_ROTATION ? 3 : 1;
    space->curved |= kind != PART_NUMBER;
}

static struct quaternion load(const double *at, size_t stride)
{
    return (struct quaternion){at[0], at[stride], at[2 * stride], at[3 * stride]};
}

static void store(double *at, size_t stride, struct quaternion q)
{
    at[0] = q.w;
    at[stride] = q.x;
    at[2 * stride] = q.y;
    at[3 * stride] = q.z;
}

/* For fewer points, calling a bulk function costs more than it saves. */
enum { BULK_COUNT = 8 };

/* y = x + a, for numbers or angles. */
static inline void shift_row(double *y, const double *x, double a, enum part_kind kind,
                             size_t count)
{
    if (count >= BULK_COUNT) {
        size_t beyond = bulk()->shift(y, x, a, kind == PART_ANGLE ? M_PI : INFINITY, count);
        for (size_t p = 0; beyond > 0 && p < count; p++) {
            y[p] = angle_wrap(y[p]);
        }
        return;
    }
    for (size_t p = 0; p < count; p++) {
        y[p] = kind == PART_ANGLE ? angle_wrap(x[p] + a) : x[p] + a;
    }
}

void space_normalize(const struct space *space, double *points, size_t stride, size_t count)
{
    for (size_t i = 0; space->curved && i < space->part_count; i++) {
        const struct part *part = &space->parts[i];
        double *x = points + part->value * stride;

        if (part->kind == PART_ANGLE) {
            shift_row(x, x, 0, PART_ANGLE, count);
        }
        for (size_t p = 0; part->kind == PART_ROTATION && p < count; p++) {
            store(x + p, stride, quaternion_normalize(load(x + p, stride)));
        }
    }
}

void space_move(const struct space *space, double *points, const double *offsets, size_t stride,
                size_t count)
{
    for (size_t i = 0; i < space->part_count; i++) {
        const struct part *part = &space->parts[i];
        double *x = points + part->value * stride;
        const double *d = offsets + part->axis * stride;

        if (part->kind == PART_ROTATION) {
            for (size_t p = 0; p < count; p++) {
                double turn[3] = {d[p], d[stride + p], d[2 * stride + p]};
                store(x + p, stride,
                      quaternion_multiply(quaternion_exp(turn), load(x + p, stride)));
            }
        } else if (count == 1) {
            *x += *d;
        } else {
            bulk()->add(x, 1, d, count);
        }
    }
    space_normalize(space, points, stride, count);
}

void space_offsets(const struct space *space, double *offsets, const double *points,
                   const double *origin, size_t stride, size_t count)
{
    for (size_t i = 0; i < space->part_count; i++) {
        const struct part *part = &space->parts[i];
        const double *x = points + part->value * stride;
        const double *from = origin + part->value;
        double *d = offsets + part->axis * stride;

        if (part->kind != PART_ROTATION) {
            shift_row(d, x, -*from, part->kind, count);
            continue;
        }
        struct quaternion back = quaternion_conjugate(load(from, 1));
        for (size_t p = 0; p < count; p++) {
            double turn[3];
            quaternion_log(turn, quaternion_multiply(load(x + p, stride), back));
            d[p] = turn[0];
            d[stride + p] = turn[1];
            d[2 * stride + p] = turn[2];
        }
    }
}
