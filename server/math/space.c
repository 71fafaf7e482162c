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

static inline double wrap_if(enum part_kind kind, double x)
{
    return kind == PART_ANGLE ? angle_wrap(x) : x;
}

/* y = x + a, for numbers or angles. */
static inline void shift_row(double *y, const double *x, double a, enum part_kind kind,
                             size_t count)
{
    if (count < BULK_COUNT) {
        for (size_t p = 0; p < count; p++) {
            y[p] = wrap_if(kind, x[p] + a);
        }
    } else if (bulk->shift(y, x, a, kind == PART_ANGLE ? M_PI : INFINITY, count) > 0) {
        for (size_t p = 0; p < count; p++) {
            y[p] = angle_wrap(y[p]);
        }
    }
}

static void normalize_part(const struct part *part, double *x, size_t stride, size_t count)
{
    if (part->kind == PART_ANGLE) {
        shift_row(x, x, 0, PART_ANGLE, count);
    }
    for (size_t p = 0; part->kind == PART_ROTATION && p < count; p++) {
        store(x + p, stride, quaternion_normalize(load(x + p, stride)));
    }
}

void space_normalize(const struct space *space, double *points, size_t stride, size_t count)
{
    const struct part *end = space->parts + (space->curved ? space->part_count : 0);
    for (const struct part *part = space->parts; part < end; part++) {
        if (part->kind != PART_NUMBER) {
            normalize_part(part, points + part->value * stride, stride, count);
        }
    }
}

static void move_part(const struct part *part, double *x, const double *d, size_t stride,
                      size_t count)
{
    if (part->kind != PART_ROTATION) {
        bulk->add(x, 1, d, count);
    }
    for (size_t p = 0; part->kind == PART_ROTATION && p < count; p++) {
        double turn[3] = {d[p], d[stride + p], d[2 * stride + p]};
        store(x + p, stride, quaternion_multiply(quaternion_exp(turn), load(x + p, stride)));
    }
    if (part->kind != PART_NUMBER) {
        normalize_part(part, x, stride, count);
    }
}

void space_move(const struct space *space, double *points, const double *offsets, size_t stride,
                size_t count)
{
    const struct part *end = space->parts + space->part_count;
    for (const struct part *part = space->parts; part < end; part++) {
        double *x = points + part->value * stride;
        const double *d = offsets + part->axis * stride;

        if (count == 1 && part->kind != PART_ROTATION) {
            *x = wrap_if(part->kind, *x + *d);
        } else {
            move_part(part, x, d, stride, count);
        }
    }
}

__attribute__((noinline)) static void find_turns(double *d, const double *x, const double *from,
                                                 size_t stride, size_t count)
{
    struct quaternion back = quaternion_conjugate(load(from, 1));
    for (size_t p = 0; p < count; p++) {
        double turn[3];
        quaternion_log(turn, quaternion_multiply(load(x + p, stride), back));
        d[p] = turn[0];
        d[stride + p] = turn[1];
        d[2 * stride + p] = turn[2];
    }
}

void space_offsets(const struct space *space, double *offsets, const double *points,
                   const double *origin, size_t stride, size_t count)
{
    const struct part *end = space->parts + space->part_count;
    for (const struct part *part = space->parts; part < end; part++) {
        const double *x = points + part->value * stride;
        const double *from = origin + part->value;
        double *d = offsets + part->axis * stride;

        if (part->kind == PART_ROTATION) {
            find_turns(d, x, from, stride, count);
        } else if (count == 1) {
            *d = wrap_if(part->kind, *x - *from);
        } else {
            shift_row(d, x, -*from, part->kind, count);
        }
    }
}
