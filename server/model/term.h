/* The value of an expression: a number, a vector or a quaternion, as nodes of the graph. */
#ifndef MODEL_TERM_H
#define MODEL_TERM_H

#include "model/graph.h"

enum { TERM_NUMBER = 1, TERM_VECTOR = 3, TERM_QUATERNION = 4 };

struct term {
    size_t size;
    node_id at[TERM_QUATERNION];
};

static inline struct term term_number(node_id id)
{
    return (struct term){TERM_NUMBER, {id}};
}

static inline struct term term_quaternion(node_id w, struct term v)
{
    return (struct term){TERM_QUATERNION, {w, v.at[0], v.at[1], v.at[2]}};
}

static inline struct term term_vector_part(struct term q)
{
    return (struct term){TERM_VECTOR, {q.at[1], q.at[2], q.at[3]}};
}

/* "a number", "a vector" or "a quaternion". */
const char *term_kind(size_t size);

/* The letters of its components: "", "xyz" or "wxyz". */
const char *term_letters(size_t size);

unsigned term_uses(const struct graph *graph, struct term term);

/* Component by component. Operands have one size, except that a number goes with any. */
struct term term_map(struct graph *graph, enum operation op, struct term a, struct term b,
                     struct term c);
struct term term_binary(struct graph *graph, enum operation op, struct term a, struct term b);
struct term term_scale(struct graph *graph, node_id factor, struct term a);

node_id term_dot(struct graph *graph, struct term a, struct term b);
struct term term_cross(struct graph *graph, struct term a, struct term b);
struct term term_conjugate(struct graph *graph, struct term q);
struct term term_hamilton(struct graph *graph, struct term p, struct term q);

#endif
