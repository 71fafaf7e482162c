#include "textbook.h"

void textbook_predict(struct textbook *book, struct dense F, struct dense Q)
{
    book->x = dense_times(F, book->x);
    book->P = dense_plus(dense_sandwich(F, book->P), 1, Q);
}

/* Joseph's form. */
void textbook_update(struct textbook *book, struct dense y, struct dense H, struct dense R)
{
    book->y = y;
    book->S = dense_plus(dense_sandwich(H, book->P), 1, R);
    book->K = dense_transpose(dense_solve(book->S, dense_times(H, book->P)));
    book->x = dense_plus(book->x, 1, dense_times(book->K, y));

    struct dense kept = dense_plus(dense_identity(H.columns, 1), -1, dense_times(book->K, H));
    book->P = dense_plus(dense_sandwich(kept, book->P), 1, dense_sandwich(book->K, R));

    struct dense root = dense_root(book->S);
    book->nis = dense_times(dense_transpose(y), dense_solve(book->S, y)).at[0];
    book->loglik = -book->nis / 2;
    for (size_t i = 0; i < y.rows; i++) {
        book->loglik -= logl(sqrtl(2 * M_PIl) * AT(root, i, i));
    }
}

void assert_follows(const struct rig *rig, const struct textbook *book, double tolerance)
{
    size_t n = book->P.rows;
    double *P = dense_pad(dense_zero(n, n));
    gaussian_covariance(P, rig->state);
    assert_dense_near(dense_of(n, 1, gaussian_x(rig->state)), book->x, tolerance);
    assert_dense_near(dense_unpad(n, n, P), book->P, tolerance);
}

void assert_same_diagnostics(const struct rig *rig, const struct textbook *book,
                             struct dense present, double tolerance)
{
    const struct innovation *got = &rig->filter->innovation;
    assert_near(got->nis, book->nis, tolerance);
    assert_near(got->loglik, book->loglik, tolerance);
    assert_dense_near(dense_unpad(book->P.rows, present.columns, got->gain),
                      dense_times(book->K, present), tolerance);

    ck_assert_uint_eq(got->dof, present.rows);
    for (size_t k = 0; k < present.rows; k++) {
        size_t axis = rig->filter->present.axes[k];
        assert_near(got->y[axis], book->y.at[k], tolerance);
        assert_near(got->z[axis], book->y.at[k] / sqrtl(AT(book->S, k, k)), tolerance);
    }
}
