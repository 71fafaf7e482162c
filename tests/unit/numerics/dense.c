#include "dense.h"

#include "math/matrix.h"
#include "rig.h"

static struct arena memory;

struct dense dense_zero(size_t rows, size_t columns)
{
    return (struct dense){rows, columns, arena_array(&memory, long double, rows *columns)};
}

struct dense dense_identity(size_t n, long double scale)
{
    struct dense A = dense_zero(n, n);
    for (size_t i = 0; i < n; i++) {
        AT(A, i, i) = scale;
    }
    return A;
}

struct dense dense_of(size_t rows, size_t columns, const double *by_rows)
{
    struct dense A = dense_zero(rows, columns);
    for (size_t i = 0; i < rows * columns; i++) {
        A.at[i] = by_rows[i];
    }
    return A;
}

struct dense dense_random(struct random *random, size_t rows, size_t columns, double deviation)
{
    struct dense A = dense_zero(rows, columns);
    for (size_t i = 0; i < rows * columns; i++) {
        A.at[i] = deviation * random_normal(random);
    }
    return A;
}

struct dense dense_random_covariance(struct random *random, size_t n, size_t rank)
{
    struct dense G = dense_random(random, n, rank, 4);
    for (size_t i = 0; i < n * rank; i++) {
        G.at[i] = (floorl(G.at[i]) + 0.5L) / 4;
    }
    return dense_times(G, dense_transpose(G));
}

struct dense dense_unpad(size_t rows, size_t columns, const double *values)
{
    struct dense A = dense_zero(rows, columns);
    for (size_t i = 0; i < rows * columns; i++) {
        A.at[i] = values[i % columns * padded(rows) + i / columns];
    }
    return A;
}

double *dense_pad(struct dense A)
{
    double *values = matrix_new(&memory, A.rows, A.columns);
    for (size_t i = 0; i < A.rows * A.columns; i++) {
        values[i % A.columns * padded(A.rows) + i / A.columns] = (double)A.at[i];
    }
    return values;
}

struct dense dense_plus(struct dense A, long double scale, struct dense B)
{
    struct dense C = dense_zero(A.rows, A.columns);
    for (size_t i = 0; i < A.rows * A.columns; i++) {
        C.at[i] = A.at[i] + scale * B.at[i];
    }
    return C;
}

struct dense dense_times(struct dense A, struct dense B)
{
    struct dense C = dense_zero(A.rows, B.columns);
    for (size_t i = 0; i < A.rows; i++) {
        for (size_t j = 0; j < B.columns; j++) {
            long double sum = 0;
            for (size_t k = 0; k < A.columns; k++) {
                sum += AT(A, i, k) * AT(B, k, j);
            }
            AT(C, i, j) = sum;
        }
    }
    return C;
}

struct dense dense_transpose(struct dense A)
{
    struct dense T = dense_zero(A.columns, A.rows);
    for (size_t i = 0; i < A.rows * A.columns; i++) {
        AT(T, i % A.columns, i / A.columns) = A.at[i];
    }
    return T;
}

struct dense dense_sandwich(struct dense A, struct dense P)
{
    return dense_times(dense_times(A, P), dense_transpose(A));
}

static void add_row(struct dense A, size_t to, long double scale, size_t from)
{
    for (size_t j = 0; j < A.columns; j++) {
        AT(A, to, j) += scale * AT(A, from, j);
    }
}

/* Gauss-Jordan without pivoting, which positive definite matrices do not need. */
struct dense dense_solve(struct dense A, struct dense B)
{
    A = dense_plus(A, 0, A);
    B = dense_plus(B, 0, B);
    for (size_t k = 0; k < A.rows; k++) {
        for (size_t i = 0; i < A.rows; i++) {
            long double scale = i == k ? 0 : -AT(A, i, k) / AT(A, k, k);
            add_row(A, i, scale, k);
            add_row(B, i, scale, k);
        }
    }
    for (size_t i = 0; i < B.rows * B.columns; i++) {
        B.at[i] /= AT(A, i / B.columns, i / B.columns);
    }
    return B;
}

struct dense dense_root(struct dense P)
{
    struct dense S = dense_zero(P.rows, P.rows);
    for (size_t j = P.rows; j-- > 0;) {
        for (size_t i = j + 1; i-- > 0;) {
            long double left = AT(P, i, j);
            for (size_t k = j + 1; k < P.rows; k++) {
                left -= AT(S, i, k) * AT(S, j, k);
            }
            AT(S, i, j) = i == j ? sqrtl(left) : left / AT(S, j, j);
        }
    }
    return S;
}

void dense_write(struct buffer *text, struct dense A)
{
    for (size_t i = 0; i < A.rows * A.columns; i++) {
        const char *before = i == 0 ? "[[" : i % A.columns == 0 ? "], [" : ", ";
        write_text(text, "%s%.17g", before, (double)A.at[i]);
    }
    write_text(text, "]]");
}

void assert_dense_near(struct dense got, struct dense want, double tolerance)
{
    for (size_t i = 0; i < want.rows * want.columns; i++) {
        assert_near(got.at[i], want.at[i], tolerance);
    }
}
