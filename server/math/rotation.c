#include "math/rotation.h"

struct quaternion quaternion_multiply(struct quaternion a, struct quaternion b)
{
    return (struct quaternion){
        a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
        a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
        a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
    };
}

struct quaternion quaternion_normalize(struct quaternion q)
{
    double length = sqrt(q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z);
    return (struct quaternion){q.w / length, q.x / length, q.y / length, q.z / length};
}

struct quaternion quaternion_exp(const double v[3])
{
    double angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    double scale = angle > 0 ? sin(angle / 2) / angle : 0.5;
    return (struct quaternion){cos(angle / 2), scale * v[0], scale * v[1], scale * v[2]};
}

void quaternion_log(double v[3], struct quaternion q)
{
    /* q and -q are one rotation; the one with w >= 0 turns by at most pi. */
    double sine = sqrt(q.x * q.x + q.y * q.y + q.z * q.z);
    double scale = sine > 0 ? 2 * atan2(sine, fabs(q.w)) / sine : 2 / fabs(q.w);
    scale = copysign(scale, q.w);

    v[0] = scale * q.x;
    v[1] = scale * q.y;
    v[2] = scale * q.z;
}
