/* Moving-horizon estimation against a plain constrained solve. */
#include "rig.h"

#include <string.h>

enum { SAMPLES = 12 };

/* x' = 0.9 x + w,   z = x + bend x^2 + v,   with all variances 1, and 0 <= x <= 1. */
static struct rig open_bounded(double bend, int window)
{
    struct buffer text = {0};
    write_text(&text, "state: {x: {init: 0.5, var: 1, min: 0, max: 1}}\n");
    write_text(&text, "dynamics: {next: {x: 0.9*x}, Q: 1}\n");
    write_text(&text, "channels: {c: {measures: {z: x + %g*x^2}, R: 1}}\n", bend);
    write_text(&text, "filter: {type: moving-horizon, window: %d, iterations: 100}", window);
    struct rig rig = rig_open((const char *)text.bytes, NULL);
    buffer_free(&text);
    return rig;
}

/* Projected gradient descent on x[0..count], where x[0] has the given prior and no reading.
 * Returns the last state. */
static double solve_plainly(double mean, double variance, const double *z, int count, double bend)
{
    double x[SAMPLES + 1] = {0};
    for (int sweep = 0; sweep < 2000; sweep++) {
        for (int k = 0; k <= count; k++) {
            double slope = k < count ? -0.9 * (x[k + 1] - 0.9 * x[k]) : 0;
            if (k == 0) {
                slope += (x[0] - mean) / variance;
            } else {
                slope += x[k] - 0.9 * x[k - 1];
                slope += (x[k] + bend * x[k] * x[k] - z[k - 1]) * (1 + 2 * bend * x[k]);
            }
            x[k] = fmin(1, fmax(0, x[k] - 0.1 * slope));
        }
    }
    return x[count];
}

static void draw_readings(double *z, int seed)
{
    struct random random;
    random_seed(&random, seed);
    for (int k = 0; k < SAMPLES; k++) {
        z[k] = 0.5 + 1.5 * random_normal(&random);
    }
}

START_TEST(a_window_that_holds_everything_finds_the_constrained_optimum)
{
    double bend = _i % 2 * 0.1;
    double z[SAMPLES];
    draw_readings(z, _i);
    struct rig rig = open_bounded(bend, SAMPLES);
    for (int k = 0; k < SAMPLES; k++) {
        rig_step(&rig, 1, z + k);

        /* Gauss-Newton stops once a pass moves by 1e-7 of a deviation. */
        assert_near(rig_mean(&rig, 0), solve_plainly(0.5, 1, z, k + 1, bend), 1e-6);
    }
    rig_close(&rig);
}

START_TEST(the_arrival_cost_is_a_kalman_filter_of_the_older_samples)
{
    enum { WINDOW = 3 };
    double z[SAMPLES];
    draw_readings(z, _i);
    struct rig rig = open_bounded(0, WINDOW);
    double mean = 0.5;
    double variance = 1;
    for (int k = 0; k < SAMPLES; k++) {
        rig_step(&rig, 1, z + k);
        if (k >= WINDOW) {
            double predicted = 0.81 * variance + 1;
            variance = predicted / (predicted + 1);
            mean = 0.9 * mean + variance * (z[k - WINDOW] - 0.9 * mean);
            assert_near(rig_mean(&rig, 0),
                        solve_plainly(mean, variance, z + k + 1 - WINDOW, WINDOW, 0), 1e-12);
        }
    }
    rig_close(&rig);
}

/* Holding a at its bound moves b by their covariance over a's variance, 0.4 / 0.5, times 2. */
START_TEST(a_bound_on_one_state_moves_those_correlated_with_it)
{
    struct rig rig = rig_open("state: {a: {min: 0}, b: {}}\nP0: [[1, 0.8], [0.8, 1]]\n"
                              "channels: {c: {measures: {z: a}, R: 1}}",
                              "moving-horizon");
    rig_step(&rig, 0, VALUES(-4));
    assert_near(rig_mean(&rig, 0), 0, 1e-14);
    assert_near(rig_mean(&rig, 1), -1.6 + 0.8 * 2, 1e-14);
    rig_close(&rig);
}

START_TEST(a_sample_that_no_trajectory_allows_fails)
{
    struct rig rig = rig_open(
        "state: {x: {var: 1, min: 0}}\nchannels: {c: {measures: {z: x}, R: 0}}", "moving-horizon");
    struct outcome outcome = rig_try(&rig, 0, VALUES(-1));
    ck_assert(outcome.fault != NULL && strstr(outcome.fault->reason, "`min`") != NULL);
    rig_close(&rig);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_window_that_holds_everything_finds_the_constrained_optimum, 0, 10);
    tcase_add_loop_test(tests, the_arrival_cost_is_a_kalman_filter_of_the_older_samples, 0, 10);
    tcase_add_test(tests, a_bound_on_one_state_moves_those_correlated_with_it);
    tcase_add_test(tests, a_sample_that_no_trajectory_allows_fails);
}
