#include "math/space.h"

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

void space_normalize(const struct space *space, double *points, size_t stride, size_t count)
{
    for (size_t i = 0; space->curved && i < space->part_count; i++) {
        const struct part *part = &space->parts[i];
        double *x = points + part->value * stride;

        for (size_t p = 0; p < count && part->kind != PART_NUMBER; p++) {
            if (part->kind == PART_ANGLE) {
                x[p] = angle_wrap(x[p]);
            } else {
                store(x + p, stride, quaternion_normalize(load(x + p, stride)));
            }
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

        for (size_t p = 0; p < count; p++) {
            if (part->kind != PART_ROTATION) {
                x[p] += d[p];
                continue;
            }
            double turn[3] = {d[p], d[stride + p], d[2 * stride + p]};
            store(x + p, stride, quaternion_multiply(quaternion_exp(turn), load(x + p, stride)));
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

        for (size_t p = 0; p < count; p++) {
            if (part->kind != PART_ROTATION) {
                d[p] = part->kind == PART_ANGLE ? angle_wrap(x[p] - *from) : x[p] - *from;
                continue;
            }
            double turn[3];
            struct quaternion back = quaternion_conjugate(load(from, 1));
            quaternion_log(turn, quaternion_multiply(load(x + p, stride), back));
            d[p] = turn[0];
            d[stride + p] = turn[1];
            d[2 * stride + p] = turn[2];
        }
    }
}
