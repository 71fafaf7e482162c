/* Vectors of three numbers, passed by value. */
#ifndef MATH_VEC3_H
#define MATH_VEC3_H

#include "math/rotation.h"

struct vec3 {
    double x, y, z;
};

static inline struct vec3 vec3_load(const double *v)
{
    return (struct vec3){v[0], v[1], v[2]};
}

static inline void vec3_store(double *out, struct vec3 v)
{
    out[0] = v.x;
    out[1] = v.y;
    out[2] = v.z;
}

static inline struct vec3 vec3_scale(double a, struct vec3 v)
{
    return (struct vec3){a * v.x, a * v.y, a * v.z};
}

/* u + a v */
static inline struct vec3 vec3_add(struct vec3 u, double a, struct vec3 v)
{
    return (struct vec3){u.x + a * v.x, u.y + a * v.y, u.z + a * v.z};
}

static inline struct vec3 vec3_subtract(struct vec3 u, struct vec3 v)
{
    return vec3_add(u, -1, v);
}

static inline double vec3_dot(struct vec3 u, struct vec3 v)
{
    return u.x * v.x + u.y * v.y + u.z * v.z;
}

static inline struct vec3 vec3_cross(struct vec3 u, struct vec3 v)
{
    return (struct vec3){u.y * v.z - u.z * v.y, u.z * v.x - u.x * v.z, u.x * v.y - u.y * v.x};
}

/* q v q* = v + 2 u x (u x v + w v),  for a unit q = (w, u). */
static inline struct vec3 vec3_rotate(struct quaternion q, struct vec3 v)
{
    struct vec3 u = {q.x, q.y, q.z};
    return vec3_add(v, 2, vec3_cross(u, vec3_add(vec3_cross(u, v), q.w, v)));
}

#endif
