#include "model/term.h"

const char *term_kind(size_t size)
{
    return size == TERM_NUMBER ? "a number" : size == TERM_VECTOR ? "a vector" : "a quaternion";
}

const char *term_letters(size_t size)
{
    return size == TERM_NUMBER ? "" : size == TERM_VECTOR ? "xyz" : "wxyz";
}

unsigned term_uses(const struct graph *graph, struct term term)
{
    unsigned uses = 0;
    for (size_t i = 0; i < term.size; i++) {
        uses |= graph->nodes[term.at[i]].uses;
    }
    return uses;
}

static node_id component(struct term term, size_t i)
{
    return term.at[term.size == TERM_NUMBER ? 0 : i];
}

struct term term_map(struct graph *graph, enum operation op, struct term a, struct term b,
                     struct term c)
{
    struct term result = {.size = a.size > b.size ? a.size : b.size};
    result.size = c.size > result.size ? c.size : result.size;

    for (size_t i = 0; i < result.size; i++) {
        result.at[i] = graph_make(graph, op, component(a, i), component(b, i), component(c, i));
    }
    return result;
}

struct term term_binary(struct graph *graph, enum operation op, struct term a, struct term b)
{
    return term_map(graph, op, a, b, term_number(NODE_ZERO));
}

struct term term_scale(struct graph *graph, node_id factor, struct term a)
{
    return term_binary(graph, OP_MULTIPLY, term_number(factor), a);
}

node_id term_dot(struct graph *graph, struct term a, struct term b)
{
    node_id sum = NODE_ZERO;
    for (size_t i = 0; i < a.size; i++) {
        sum = graph_add(graph, sum, graph_multiply(graph, a.at[i], b.at[i]));
    }
    return sum;
}

struct term term_cross(struct graph *graph, struct term a, struct term b)
{
    struct term result = {.size = TERM_VECTOR};
    for (size_t i = 0; i < TERM_VECTOR; i++) {
        size_t j = (i + 1) % TERM_VECTOR;
        size_t k = (i + 2) % TERM_VECTOR;
        result.at[i] = graph_subtract(graph, graph_multiply(graph, a.at[j], b.at[k]),
                                      graph_multiply(graph, a.at[k], b.at[j]));
    }
    return result;
}

struct term term_conjugate(struct graph *graph, struct term q)
{
    struct term zero = term_number(NODE_ZERO);
    return term_quaternion(q.at[0], term_binary(graph, OP_SUBTRACT, zero, term_vector_part(q)));
}

/* (a, u) (b, v) = (a b - u.v,  a v + b u + u x v) */
struct term term_hamilton(struct graph *graph, struct term p, struct term q)
{
    struct term u = term_vector_part(p);
    struct term v = term_vector_part(q);
    struct term scaled =
        term_binary(graph, OP_ADD, term_scale(graph, p.at[0], v), term_scale(graph, q.at[0], u));

    node_id w =
        graph_subtract(graph, graph_multiply(graph, p.at[0], q.at[0]), term_dot(graph, u, v));
    return term_quaternion(w, term_binary(graph, OP_ADD, scaled, term_cross(graph, u, v)));
}
