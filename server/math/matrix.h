/* Small square matrices, in the layout of vector.h. Results may not overlap their operands. */
#ifndef MATH_MATRIX_H
#define MATH_MATRIX_H

#include "base/arena.h"
#include "math/vector.h"

/* A zeroed matrix, or NULL with the arena marked as failed. */
double *matrix_new(struct arena *arena, size_t rows, size_t columns);

static inline double *vector_new(struct arena *arena, size_t n)
{
    return matrix_new(arena, n, 1);
}

void matrix_identity(double *A, size_t n);
void matrix_transpose(double *T, const double *A, size_t n);

/* C = A B, where A is n by n and B has `columns` columns. */
void matrix_multiply(double *C, const double *A, const double *B, size_t n, size_t columns);

/* A += A' */
void matrix_add_transpose(double *A, size_t n);

/* C += W diag(w) W', for `count` columns of n rows. */
void matrix_add_outer(double *C, const double *W, const double *w, size_t n, size_t count);

/* The largest column sum of magnitudes. */
double matrix_norm(const double *A, size_t n);

#endif
