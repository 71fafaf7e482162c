/* The chi-square law and the random numbers. */
#include "math/chi_square.h"
#include "math/random.h"
#include "suite.h"

/* For even degrees of freedom the tail is a finite Poisson sum. */
static double even_tail(double x, int dof)
{
    long double term = expl(-x / 2);
    long double sum = 0;
    for (int k = 1; k <= dof / 2; k++) {
        sum += term;
        term *= x / 2.0L / k;
    }
    return (double)sum;
}

/* The logarithm of the density reaches 3e4, and its rounding becomes the relative error. */
START_TEST(tails_match_their_closed_forms)
{
    const double ratios[] = {1e-6, 0.3, 0.99, 1.01, 1.3};
    for (int dof = 2; dof < 10000; dof *= 4) {
        double x = ratios[_i] * dof;
        assert_near(chi_square_tail(x, dof) / even_tail(x, dof), 1, 2e-11);
        assert_near(chi_square_tail(sqrt(x), 1) / erfc(sqrt(sqrt(x) / 2)), 1, 1e-13);
    }
    ck_assert(chi_square_tail(0, 3) == 1 && chi_square_tail(INFINITY, 3) == 0);
}

START_TEST(limits_invert_tails)
{
    const double tails[] = {1e-16, 1e-4, 0.05, 0.5, 0.999999};
    assert_near(erfc(sqrt(chi_square_limit(tails[_i], 1) / 2)) / tails[_i], 1, 1e-11);
    for (int dof = 2; dof <= 128; dof += 2) {
        assert_near(even_tail(chi_square_limit(tails[_i], dof), dof) / tails[_i], 1, 1e-11);
    }
}

/* Counts in 20 equally likely bins, and the correlation of neighbours, each held to its 99.9%. */
START_TEST(draws_follow_their_law_and_are_unrelated)
{
    enum { BINS = 20, PAIRS = 100000 };
    struct random random;
    random_seed(&random, _i);
    double counts[BINS] = {0};
    double products = 0;
    for (int k = 0; k < PAIRS; k++) {
        double u[2] = {random_uniform(&random), random_uniform(&random)};
        if (_i == 1) {
            random_normals(&random, u, 2);
        }
        for (int i = 0; i < 2; i++) {
            u[i] = _i == 1 ? erfc(u[i] / M_SQRT2) / 2 : u[i];
            counts[(int)(u[i] * BINS)]++;
        }
        products += 12 * (u[0] - 0.5) * (u[1] - 0.5);
    }

    double statistic = 0;
    for (int i = 0; i < BINS; i++) {
        statistic += pow(counts[i] - 2.0 * PAIRS / BINS, 2) / (2.0 * PAIRS / BINS);
    }
    ck_assert_double_lt(statistic, 43.82);
    assert_near(products / sqrt(PAIRS), 0, 3.3);
}

/* Stored sessions replay this sequence, so it must never change. From the words 1, 2, 3, 4 the
 * first output is (1 + 4) 2^23 + 1, and the words become 7, 0, 2^18 + 2 and 6 2^45. */
START_TEST(the_generator_is_xoshiro256_plus_plus)
{
    struct random random = {{1, 2, 3, 4}};
    ck_assert(random_uniform(&random) == 5 * 0x1p-41);
    ck_assert(random.words[0] == 7 && random.words[1] == 0);
    ck_assert(random.words[2] == 262146 && random.words[3] == 6ULL << 45);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, tails_match_their_closed_forms, 0, 5);
    tcase_add_loop_test(tests, limits_invert_tails, 0, 5);
    tcase_add_loop_test(tests, draws_follow_their_law_and_are_unrelated, 0, 2);
    tcase_add_test(tests, the_generator_is_xoshiro256_plus_plus);
}
