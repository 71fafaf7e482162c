/* The Kalman-Bucy filter against its differential equations, in fine Runge-Kutta steps. */
#include "rig.h"

enum { A, B, PAA, PAB, PBB, SIZE };

/* da/dt = b,   db/dt = f(a) - 0.2 b + noise of density n(a),   z = h(a) + noise of density 0.1. */
struct local {
    double f, f_slope, n, h, h_slope;
};

static struct local spring(double a)
{
    return (struct local){1 - 4 * a, -4, 0.5, 2 * a, 2};
}

static struct local pendulum(double a)
{
    return (struct local){-4 * sin(a), -4 * cos(a), 0.5, sin(a), cos(a)};
}

static struct local seen_from_above(double a)
{
    return (struct local){-4 * a, -4, 0.01, 0.1 * cos(a), -0.1 * sin(a)};
}

static struct local shaken_when_far(double a)
{
    return (struct local){-4 * a, -4, a * a, a, 1};
}

/* A linear model is solved exactly, and the reference is good to 1e-10. Others are linearised
 * afresh whenever a slope has changed by 0.3%. */
static const struct {
    const char *f, *n, *h;
    struct local (*at)(double a);
    double tolerance;
} cases[] = {
    {"1 - 4*a", "0.5", "2*a", spring, 1e-9},
    {"-4*sin(a)", "0.5", "sin(a)", pendulum, 0.003},
    {"-4*a", "0.01", "0.1*cos(a)", seen_from_above, 0.003}, /* its slope passes through zero */
    {"-4*a", "a^2", "a", shaken_when_far, 0.003},
};

static void slope(double *dy, const double *y, struct local (*at)(double), double z)
{
    struct local m = at(y[A]);
    double pull = m.h_slope * (z - m.h) / 0.1;
    double S = m.h_slope * m.h_slope / 0.1;
    dy[A] = y[B] + y[PAA] * pull;
    dy[B] = m.f - 0.2 * y[B] + y[PAB] * pull;
    dy[PAA] = 2 * y[PAB] - S * y[PAA] * y[PAA];
    dy[PAB] = y[PBB] + m.f_slope * y[PAA] - 0.2 * y[PAB] - S * y[PAA] * y[PAB];
    dy[PBB] = 2 * (m.f_slope * y[PAB] - 0.2 * y[PBB]) + m.n - S * y[PAB] * y[PAB];
}

static void runge_kutta(double *y, struct local (*at)(double), double z, double h)
{
    const double reach[] = {0, 0.5, 0.5, 1};
    const double weights[] = {1, 2, 2, 1};
    double dy[SIZE] = {0};
    double sum[SIZE] = {0};
    for (int stage = 0; stage < 4; stage++) {
        double trial[SIZE];
        for (int i = 0; i < SIZE; i++) {
            trial[i] = y[i] + reach[stage] * h * dy[i];
        }
        slope(dy, trial, at, z);
        for (int i = 0; i < SIZE; i++) {
            sum[i] += weights[stage] * dy[i];
        }
    }
    for (int i = 0; i < SIZE; i++) {
        y[i] += h / 6 * sum[i];
    }
}

START_TEST(held_measurements_follow_the_equations)
{
    struct buffer text = {0};
    write_text(&text, "state: {a: {init: 1, var: 0.1}, b: {var: 0.2}}\n");
    write_text(&text, "dynamics: {rate: {a: b, b: %s - 0.2*b}, Q: [0, %s]}\n", cases[_i].f,
               cases[_i].n);
    write_text(&text, "channels: {c: {measures: {z: %s}, R: 0.1}}", cases[_i].h);
    struct rig rig = rig_open((const char *)text.bytes, "kalman-bucy");

    double y[SIZE] = {1, 0, 0.1, 0, 0.2};
    const double spans[] = {0.01, 0.3, 2, 0.1, 1};
    rig_step(&rig, 0, VALUES(0));
    for (int k = 0; k < COUNT_OF(spans); k++) {
        for (int i = 0; i < 5000; i++) {
            runge_kutta(y, cases[_i].at, 0.1 * k, spans[k] / 5000);
        }
        rig_step(&rig, spans[k], VALUES(0.1 * (k + 1)));
        assert_near(rig_mean(&rig, 0), y[A], cases[_i].tolerance);
        assert_near(rig_mean(&rig, 1), y[B], cases[_i].tolerance);
        assert_near(sqrt(rig_covariance(&rig, 0, 0) / y[PAA]), 1, cases[_i].tolerance);
        assert_near(sqrt(rig_covariance(&rig, 1, 1) / y[PBB]), 1, cases[_i].tolerance);
    }
    rig_close(&rig);
    buffer_free(&text);
}

/* A double integrator settles at P = [[sqrt(2) q^1/4 r^3/4, sqrt(q r)], [.., sqrt(2) q^3/4 r^1/4]].
 * The step is 1e8 time constants long and the reading 1e10 deviations away, which leaves six
 * digits. */
START_TEST(a_stiff_filter_settles_in_one_long_step)
{
    struct rig rig = rig_open("state: {p: {}, v: {}}\ndynamics: {rate: {p: v}, Q: [0, 1]}\n"
                              "channels: {c: {measures: {z: p}, R: 1e-12}}",
                              "kalman-bucy");
    rig_step(&rig, 0, VALUES(1e6));
    rig_step(&rig, 1e5, VALUES(1e6));
    assert_near(rig_mean(&rig, 0), 1e6, 1e-12);
    assert_near(rig_covariance(&rig, 0, 0) / 1e-9, M_SQRT2, 1e-6);
    assert_near(rig_covariance(&rig, 1, 1) / 1e-3, M_SQRT2, 1e-6);
    rig_close(&rig);
}

START_TEST(a_direction_that_is_not_measured_stays_unknown)
{
    struct rig rig = rig_open("state: {a: {}, b: {}}\ndynamics: {rate: {a: 0}, Q: 0.7}\n"
                              "channels: {c: {measures: {z: 0.1*a + 0.37*b}, R: 0.3}}",
                              "kalman-bucy");
    for (int k = 0; k < 2000; k++) {
        rig_step(&rig, 0.01 * (k % 1000), VALUES(5 + sin(k)));
    }
    ck_assert(isinf(rig_covariance(&rig, 0, 0)));
    rig_close(&rig);
}

START_TEST(a_missing_sample_ends_the_hold)
{
    struct rig rig =
        rig_open("state: {x: {var: 1}}\nchannels: {c: {measures: {z: x}, R: 1}}", "kalman-bucy");
    rig_step(&rig, 0, VALUES(4));
    rig_step(&rig, 3, VALUES(NAN));
    rig_step(&rig, 100, VALUES(NAN));
    assert_near(rig_mean(&rig, 0), 3, 1e-14);
    assert_near(rig_covariance(&rig, 0, 0), 0.25, 1e-14);
    rig_close(&rig);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, held_measurements_follow_the_equations, 0, COUNT_OF(cases));
    tcase_add_test(tests, a_stiff_filter_settles_in_one_long_step);
    tcase_add_test(tests, a_direction_that_is_not_measured_stays_unknown);
    tcase_add_test(tests, a_missing_sample_ends_the_hold);
}
