/* Angles in radians, and Hamilton quaternions with w first. */
#ifndef MATH_ROTATION_H
#define MATH_ROTATION_H

#include <math.h>

struct quaternion {
    double w, x, y, z;
};

/* The same angle within [-pi, pi]. */
static inline double angle_wrap(double angle)
{
    if (fabs(angle) <= M_PI) {
        return angle;
    }
    /* Both are exact, and the first is far quicker. */
    return fabs(angle) < 2.5 * M_PI ? angle - copysign(2 * M_PI, angle)
                                    : remainder(angle, 2 * M_PI);
}

static inline struct quaternion quaternion_conjugate(struct quaternion q)
{
    return (struct quaternion){q.w, -q.x, -q.y, -q.z};
}

struct quaternion quaternion_multiply(struct quaternion a, struct quaternion b);

/* NaN for a quaternion of length zero. */
struct quaternion quaternion_normalize(struct quaternion q);

/* From a rotation vector (axis times angle), and back to the shortest one. */
struct quaternion quaternion_exp(const double v[3]);
void quaternion_log(double v[3], struct quaternion q);

#endif
