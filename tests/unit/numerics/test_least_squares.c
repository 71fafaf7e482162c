/* Recursive least squares against LAPACK's batch QR solve. */
#include "rig.h"

#include <lapacke.h>

enum { TERMS = 3, ROWS = 60 };

static const char MODEL[] =
    "state: {a: {}, b: {}, c: {}}\n"
    "channels: {m: {given: [p, q, s, r], measures: {y: a*p + b*q + c*s}, R: r}}";

/* Each row is y, the regressors and the variance. The newest has weight 1. */
static void solve_batch(double *x, double *last_variance, double rows[][TERMS + 2], int count,
                        double lambda)
{
    double A[ROWS][TERMS];
    double y[ROWS];
    for (int i = 0; i < count; i++) {
        double weight = sqrt(pow(lambda, count - 1 - i) / rows[i][TERMS + 1]);
        y[i] = weight * rows[i][0];
        for (int j = 0; j < TERMS; j++) {
            A[i][j] = weight * rows[i][1 + j];
        }
    }
    ck_assert(LAPACKE_dgels(LAPACK_ROW_MAJOR, 'N', count, TERMS, 1, A[0], TERMS, y, 1) == 0);
    for (int j = 0; j < TERMS; j++) {
        x[j] = y[j];
    }
    *last_variance = pow(A[TERMS - 1][TERMS - 1], -2);
}

START_TEST(each_answer_is_that_of_a_weighted_batch_solve)
{
    double lambda = _i == 0 ? 1 : 0.9;
    struct rig rig =
        rig_open(MODEL, _i == 0 ? "least-squares" : "{type: least-squares, forgetting: 0.9}");
    struct random random;
    random_seed(&random, 1);
    double rows[ROWS][TERMS + 2];
    for (int k = 0; k < ROWS; k++) {
        random_normals(&random, rows[k], TERMS + 1);
        rows[k][TERMS + 1] = exp(random_normal(&random));
        rig_step(&rig, 1, rows[k]);
        if (k + 1 < TERMS) {
            ck_assert(isinf(rig_covariance(&rig, 2, 2)));
            continue;
        }

        double x[TERMS];
        double variance = 0;
        solve_batch(x, &variance, rows, k + 1, lambda);
        for (size_t j = 0; j < TERMS; j++) {
            assert_near(rig_mean(&rig, j), x[j], 1e-12); /* rounding, on well-posed rows */
        }
        assert_near(rig_covariance(&rig, 2, 2), variance, 1e-12);
    }
    rig_close(&rig);
}

/* Plain forgetting would multiply the variance of `c` by 0.9^-20000. The floor is a tenth of the
 * information of one sample, which is about 1 here. */
START_TEST(a_silent_input_does_not_wind_up_and_is_followed_again)
{
    struct rig rig = rig_open(MODEL, "{type: least-squares, forgetting: 0.9}");
    struct random random;
    random_seed(&random, 1);
    for (int k = 0; k < 20400; k++) {
        double u[TERMS];
        random_normals(&random, u, TERMS);
        bool quiet = k >= 100 && k < 20100;
        for (int j = _i; j < TERMS && quiet; j++) {
            u[j] = 0;
        }
        double c = k < 20100 ? 3 : -3;
        rig_step(&rig, 1, VALUES(u[0] + 2 * u[1] + c * u[2], u[0], u[1], u[2], 1));
        if (quiet) {
            assert_near(rig_mean(&rig, 2), 3, 1e-9); /* the data have no noise */
            assert_near(rig_covariance(&rig, 2, 2), 0, 20);
        }
    }
    assert_near(rig_mean(&rig, 2), -3, 1e-9); /* 0.9^300 of the old value is left */
    rig_close(&rig);
}

START_TEST(an_exact_measurement_is_refused)
{
    struct rig rig = rig_open(MODEL, "least-squares");
    ck_assert_ptr_eq(rig_try(&rig, 1, VALUES(1, 1, 1, 1, 0)).fault, &fault_needs_noise);
    rig_close(&rig);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_answer_is_that_of_a_weighted_batch_solve, 0, 2);
    tcase_add_loop_test(tests, a_silent_input_does_not_wind_up_and_is_followed_again, 0, TERMS);
    tcase_add_test(tests, an_exact_measurement_is_refused);
}
