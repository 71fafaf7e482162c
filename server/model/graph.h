/* Scalar expressions as one graph.
 *
 * Equal expressions are the same node, constants are folded as nodes are made, and a node's
 * operands always come before it. Running out of room jumps to the trap. */
#ifndef MODEL_GRAPH_H
#define MODEL_GRAPH_H

#include <stdint.h>

#include "math/operation.h"
#include "model/program.h"
#include "model/trap.h"

typedef uint32_t node_id;

enum { NODE_ZERO, NODE_ONE };

/* In the states and noises together. */
enum degree { DEGREE_CONSTANT, DEGREE_LINEAR, DEGREE_NONLINEAR };

struct node {
    uint8_t op;
    uint8_t uses;
    uint8_t degree;
    node_id operands[3];
    double value; /* a constant's value, or a variable's number */
};

struct graph {
    struct trap *trap;
    struct node *nodes;
    size_t count;
    size_t capacity;
    node_id *slots; /* hash table of node + 1 */
    size_t variable_count;
    size_t effort;
};

void graph_init(struct graph *graph, struct trap *trap);

node_id graph_constant(struct graph *graph, double value);

/* Variables are numbered in the order they are made. */
node_id graph_variable(struct graph *graph, unsigned kind);

/* Unused operands are NODE_ZERO. */
node_id graph_make(struct graph *graph, enum operation op, node_id a, node_id b, node_id c);

/* Counts work toward the limit that keeps any model quick to compile. */
void graph_spend(struct graph *graph, size_t effort);

/* The nodes that `roots` depend on, themselves included, in an order fit for evaluation. */
struct reach {
    node_id *nodes;
    size_t count;
};

struct reach graph_reach(struct graph *graph, const node_id *roots, size_t root_count);

/* The value of every node at the given values of the variables. */
double *graph_evaluate(struct graph *graph, const double *variables);

static inline bool graph_is_constant(const struct graph *graph, node_id id)
{
    return graph->nodes[id].op == OP_CONSTANT;
}

static inline node_id graph_unary(struct graph *graph, enum operation op, node_id a)
{
    return graph_make(graph, op, a, NODE_ZERO, NODE_ZERO);
}

static inline node_id graph_binary(struct graph *graph, enum operation op, node_id a, node_id b)
{
    return graph_make(graph, op, a, b, NODE_ZERO);
}

static inline node_id graph_add(struct graph *graph, node_id a, node_id b)
{
    return graph_binary(graph, OP_ADD, a, b);
}

static inline node_id graph_subtract(struct graph *graph, node_id a, node_id b)
{
    return graph_binary(graph, OP_SUBTRACT, a, b);
}

static inline node_id graph_multiply(struct graph *graph, node_id a, node_id b)
{
    return graph_binary(graph, OP_MULTIPLY, a, b);
}

static inline node_id graph_divide(struct graph *graph, node_id a, node_id b)
{
    return graph_binary(graph, OP_DIVIDE, a, b);
}

static inline node_id graph_scale(struct graph *graph, double factor, node_id a)
{
    return graph_multiply(graph, graph_constant(graph, factor), a);
}

#endif
