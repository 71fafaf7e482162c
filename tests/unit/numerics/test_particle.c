/* The particle filter against Bayes' rule, summed on a fine grid. */
#include "rig.h"

/* Five times the sampling error of the 50,000 or more particles that count in these cases. */
static const double SAMPLED = 0.025;

static double student_4(double x)
{
    return 0.375 * pow(1 + (3 - x) * (3 - x) / 4, -2.5);
}

static double gaussian_of_square(double x)
{
    return exp(-pow(1 - x * x, 2) / 2) / sqrt(2 * M_PI);
}

static double gaussian_that_widens(double x)
{
    return exp(-pow(2 - x, 2) / (2 + 2 * x * x)) / sqrt(2 * M_PI * (1 + x * x));
}

static const struct {
    const char *channel;
    const char *dof;
    double z;
    double (*likelihood)(double x);
} cases[] = {
    {"measures: {z: x}, R: 1", "4", 3, student_4},
    {"measures: {z: x^2}, R: 1", "inf", 1, gaussian_of_square},
    {"measures: {z: x}, R: 1 + x^2", "inf", 2, gaussian_that_widens},
    {"measures: {z: x*(1 + v)}, R: 1, noise: {v: 1}", "inf", 2, gaussian_that_widens},
};

START_TEST(an_update_follows_bayes_rule)
{
    double moments[3] = {0};
    double squares = 0;
    for (int i = -8000; i <= 8000; i++) {
        double x = i * 1e-3;
        double likelihood = cases[_i].likelihood(x);
        double mass = 1e-3 * exp(-x * x / 2) / sqrt(2 * M_PI) * likelihood;
        moments[0] += mass;
        moments[1] += mass * x;
        moments[2] += mass * x * x;
        squares += mass * likelihood;
    }
    double mean = moments[1] / moments[0];

    struct buffer text = {0};
    write_text(&text, "state: {x: {var: 1}}\nchannels: {c: {%s}}\n", cases[_i].channel);
    write_text(&text, "filter: {type: particle, count: 2e5, dof: %s}", cases[_i].dof);
    struct rig rig = rig_open((const char *)text.bytes, NULL);
    rig_step(&rig, 0, &cases[_i].z);
    assert_near(rig_mean(&rig, 0), mean, SAMPLED);
    assert_near(rig_covariance(&rig, 0, 0), moments[2] / moments[0] - mean * mean, SAMPLED);
    assert_near(rig.filter->innovation.loglik - log(moments[0]), 0, SAMPLED);

    double effective_size = 0;
    filter_extras(rig.filter, &effective_size, rig.state);
    assert_near(effective_size, 2e5 * moments[0] * moments[0] / squares, SAMPLED);
    rig_close(&rig);
    buffer_free(&text);
}

START_TEST(unknown_angles_and_bounded_states_start_uniform)
{
    struct rig rig = rig_open("state: {x: {min: 2, max: 8}, a: {type: angle}}\n"
                              "channels: {c: {measures: {z: x}, R: 1}}",
                              "{type: particle, count: 1e5}");
    assert_near(rig_mean(&rig, 0), 5, SAMPLED);
    assert_near(rig_covariance(&rig, 0, 0), 36.0 / 12, SAMPLED);
    assert_near(rig_covariance(&rig, 1, 1), M_PI * M_PI / 3, SAMPLED);
    rig_close(&rig);
}

START_TEST(an_unknown_heading_of_a_quaternion_is_not_taken_for_known)
{
    struct rig rig = rig_open("state: {q: {type: quaternion, var: [0.01, 0.01, .inf]}}\n"
                              "channels: {c: {measures: {s: q}, R: 1}}",
                              "particle");
    ck_assert(isinf(rig_covariance(&rig, 2, 2)));
    rig_close(&rig);
}

/* A sixth of the prior is below zero. The rest of N(1, 1) has the mean 1 + pdf(1) / cdf(1), and
 * the step is too short to move it. */
START_TEST(particles_outside_a_domain_are_dropped)
{
    const char *const forms[] = {"next: {x: x + sqrt(x)*dt}", "rate: {x: sqrt(x)}"};
    struct buffer text = {0};
    write_text(&text, "state: {x: {init: 1, var: 1}}\ndynamics: {%s}\n", forms[_i]);
    struct rig rig = rig_open(write_text(&text, "channels: {c: {measures: {z: x}, R: 1}}"),
                              "{type: particle, count: 6e4}");
    rig_step(&rig, 1e-6, VALUES(NAN));
    assert_near(rig_mean(&rig, 0), 1 + 0.241971 / 0.841345, SAMPLED);
    rig_close(&rig);
    buffer_free(&text);
}

/* The sine is too small to matter, but makes the noise enter piece by piece. */
START_TEST(continuous_noise_adds_up_to_its_integral)
{
    struct rig rig =
        rig_open("state: {p: {var: 0}, v: {var: 0}}\n"
                 "dynamics: {rate: {p: v, v: w + 1e-9*sin(p)}, noise: {w: 1}, Q: [0, 2]}\n"
                 "channels: {c: {measures: {z: p}, R: 1}}",
                 "{type: particle, count: 1e5}");
    rig_step(&rig, 1, VALUES(NAN));
    assert_near(rig_covariance(&rig, 1, 1), 3, SAMPLED);
    assert_near(rig_covariance(&rig, 0, 0), 1, SAMPLED + 0.03); /* four pieces are good to 3% */
    rig_close(&rig);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_update_follows_bayes_rule, 0, COUNT_OF(cases));
    tcase_add_test(tests, unknown_angles_and_bounded_states_start_uniform);
    tcase_add_test(tests, an_unknown_heading_of_a_quaternion_is_not_taken_for_known);
    tcase_add_loop_test(tests, particles_outside_a_domain_are_dropped, 0, 2);
    tcase_add_test(tests, continuous_noise_adds_up_to_its_integral);
}
