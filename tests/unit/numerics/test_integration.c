/* Discretisation, the Riccati map and the ODE solver against closed forms. */
#include "dense.h"
#include "math/discretize.h"
#include "math/ode.h"
#include "math/riccati.h"
#include "rig.h"

static const double spans[] = {1e-9, 1e-3, 1, 37, 1e6};

static struct arena memory;

static struct discretization discretized(size_t n, const double *A, const double *N, double t)
{
    struct discretization step;
    discretization_init(&step, &memory, n);
    discretize(&step, dense_pad(dense_of(n, n, A)), dense_pad(dense_of(n, n, N)), t);
    return step;
}

/* Every element keeps its own digits, although they span up to 45 powers of ten. */
START_TEST(a_chain_of_integrators_is_exact_at_any_spacing)
{
    double t = spans[_i];
    struct discretization step =
        discretized(3, VALUES(0, 1, 0, 0, 0, 1, 0, 0, 0), VALUES(0, 0, 0, 0, 0, 0, 0, 0, 1), t);
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            int power = 5 - i - j;
            double Q = pow(t, power) / (power * tgamma(3 - i) * tgamma(3 - j));
            assert_near(step.Q[j * padded(3) + i] / Q, 1, 1e-14);
        }
        assert_near(step.F[i * padded(3)] / (pow(t, i) / tgamma(i + 1)), 1, 1e-14);
        assert_near(step.B[i * padded(3)] / (pow(t, i + 1) / tgamma(i + 2)), 1, 1e-14);
    }
}

/* Up to 51 doublings, each of which rounds. */
START_TEST(a_slow_mode_keeps_its_digits_beside_a_fast_one)
{
    double t = spans[_i];
    const double rates[] = {1e9, 1e-6};
    struct discretization step =
        discretized(2, VALUES(-rates[0], 0, 0, -rates[1]), VALUES(1, 1, 1, 1), t);
    for (size_t i = 0; i < 2; i++) {
        assert_near(step.F[i * padded(2) + i], exp(-rates[i] * t), 1e-14);
        assert_near(step.B[i * padded(2) + i] * rates[i] / -expm1(-rates[i] * t), 1, 1e-14);
        for (size_t j = 0; j < 2; j++) {
            double sum = rates[i] + rates[j];
            assert_near(step.Q[j * padded(2) + i] * sum / -expm1(-sum * t), 1, 1e-14);
        }
    }
}

/* The phase is only as good as the last digit of t. */
START_TEST(an_oscillator_keeps_its_phase)
{
    double t = spans[_i];
    double tolerance = 2e-15 * fmax(1, t);
    struct discretization step = discretized(2, VALUES(0, 1, -1, 0), VALUES(0, 0, 0, 1), t);
    assert_dense_near(dense_unpad(2, 2, step.F),
                      dense_of(2, 2, VALUES(cos(t), sin(t), -sin(t), cos(t))), tolerance);
    assert_near(step.Q[0], t / 2 - sin(2 * t) / 4, tolerance);
}

START_TEST(overflow_shows)
{
    ck_assert(!isfinite(discretized(1, VALUES(1), VALUES(1), 1000).F[0]));
    ck_assert(!isfinite(discretized(1, VALUES(-1e300), VALUES(1), 1e300).F[0]));
}

/* dP/dt = 4 - P^2 from P = 5:   P = 2 (5 + 2 T) / (2 + 5 T),   T = tanh 2t. */
START_TEST(the_riccati_map_solves_the_scalar_equation)
{
    struct riccati map;
    riccati_init(&map, &memory, 1);
    ck_assert(riccati_solve(&map, VALUES(0, 0, 0, 0), VALUES(4, 0, 0, 0), VALUES(1, 0, 0, 0), 2,
                            spans[_i]));
    double T = tanh(2 * spans[_i]);
    assert_near(map.F[0] * map.F[0] / (0.2 + map.J[0]) + map.C[0], 2 * (5 + 2 * T) / (2 + 5 * T),
                1e-14);
}

static void gravity(void *context, double *dy, const double *y)
{
    (void)context;
    double cube = pow(hypot(y[0], y[1]), 3);
    vector_copy(dy, VALUES(y[2], y[3], -y[0] / cube, -y[1] / cube), 4);
}

/* An orbit of eccentricity 0.5 closes after 2 pi. The error sums that of some hundred steps. */
START_TEST(the_ode_solver_meets_its_tolerance_or_gives_up)
{
    struct ode ode;
    ode_init(&ode, &memory, 4);
    ode.slope = gravity;
    ode.group_ends[0] = 4;
    ode.tolerance = pow(10, -5 - 3 * _i);

    double y[] = {1.5, 0, 0, sqrt(1.0 / 3)};
    ck_assert_uint_gt(ode_solve(&ode, y, 2 * M_PI, 10000), 0);
    assert_near(y[0], 1.5, 100 * ode.tolerance);
    assert_near(y[1], 0, 100 * ode.tolerance);
    ck_assert_uint_eq(ode_solve(&ode, y, 2 * M_PI, 3), 0);
}

void add_tests(TCase *tests)
{
    int count = COUNT_OF(spans);
    tcase_add_loop_test(tests, a_chain_of_integrators_is_exact_at_any_spacing, 0, count);
    tcase_add_loop_test(tests, a_slow_mode_keeps_its_digits_beside_a_fast_one, 0, count);
    tcase_add_loop_test(tests, an_oscillator_keeps_its_phase, 0, count);
    tcase_add_test(tests, overflow_shows);
    tcase_add_loop_test(tests, the_riccati_map_solves_the_scalar_equation, 0, count);
    tcase_add_loop_test(tests, the_ode_solver_meets_its_tolerance_or_gives_up, 0, 3);
}
