/* Plain long-double matrices, by rows, for writing references the way textbooks print them.
 * Each result is a new matrix, and all of them live until the test ends. */
#ifndef TESTS_DENSE_H
#define TESTS_DENSE_H

#include "base/buffer.h"
#include "math/random.h"

struct dense {
    size_t rows;
    size_t columns;
    long double *at;
};

#define AT(matrix, i, j) ((matrix).at[(i) * (matrix).columns + (j)])

struct dense dense_zero(size_t rows, size_t columns);
struct dense dense_identity(size_t n, long double scale);
struct dense dense_of(size_t rows, size_t columns, const double *by_rows);
struct dense dense_random(struct random *random, size_t rows, size_t columns, double deviation);

/* Its elements are small multiples of 1/64, so its rank survives rounding to double. */
struct dense dense_random_covariance(struct random *random, size_t n, size_t rank);

/* From and to the padded columns that the server uses. */
struct dense dense_unpad(size_t rows, size_t columns, const double *values);
double *dense_pad(struct dense A);

/* A + scale B */
struct dense dense_plus(struct dense A, long double scale, struct dense B);
struct dense dense_times(struct dense A, struct dense B);
struct dense dense_transpose(struct dense A);

/* A P A' */
struct dense dense_sandwich(struct dense A, struct dense P);

/* A^-1 B */
struct dense dense_solve(struct dense A, struct dense B);

/* The upper triangular S with S S' = P. */
struct dense dense_root(struct dense P);

/* As a YAML list of rows. */
void dense_write(struct buffer *text, struct dense A);

/* Element by element, as assert_near. */
void assert_dense_near(struct dense got, struct dense want, double tolerance);

#endif
