/* The unscented filter against the scaled transform with its usual weights. */
#include "textbook.h"

#include <string.h>

enum { STATES = 3, FIELDS = 2, POINT = STATES + 1 /* the state, then one noise */ };

static const char MODEL[] =
    "state: {a: {init: 1}, b: {init: 0.5}, c: {init: -1}}\n"
    "P0: [[0.2, 0.05, 0], [0.05, 0.1, -0.02], [0, -0.02, 0.3]]\n"
    "dynamics:\n"
    "  next: {a: a + 0.3*sin(b), b: 0.9*b + 0.1*a*c, c: c*cos(w) + w}\n"
    "  noise: {w: 0.04}\n"
    "  Q: 0.01\n"
    "channels: {m: {measures: {u: a*b + c, v: exp(a/2 + e)}, noise: {e: 0.09}, R: 0.05}}";

static void move(long double *y, const long double *x)
{
    y[0] = x[0] + 0.3 * sinl(x[1]);
    y[1] = 0.9 * x[1] + 0.1 * x[0] * x[2];
    y[2] = x[2] * cosl(x[3]) + x[3];
}

static void read_fields(long double *y, const long double *x)
{
    y[0] = x[0] * x[1] + x[2];
    y[1] = expl(x[0] / 2 + x[3]);
}

struct tuning {
    double alpha, beta, kappa;
};

static const struct tuning tunings[] = {{1, 2, 0}, {0.01, 2, 0}, {1, 0, 1}, {0.7, 2, -1}};

struct moments {
    struct dense mean, covariance, cross;
};

/* A row for each sigma point: its offset from the centre. */
static struct dense sigma_offsets(struct dense P, double noise_variance, long double c)
{
    struct dense augmented = dense_identity(POINT, noise_variance);
    for (size_t i = 0; i < STATES; i++) {
        memcpy(&AT(augmented, i, 0), &AT(P, i, 0), STATES * sizeof *P.at);
    }
    struct dense root = dense_root(augmented);
    struct dense offsets = dense_zero(2 * POINT + 1, POINT);
    for (size_t j = 0; j < POINT; j++) {
        for (size_t i = 0; i < POINT; i++) {
            AT(offsets, 1 + j, i) = sqrtl(c) * AT(root, i, j);
            AT(offsets, 1 + POINT + j, i) = -AT(offsets, 1 + j, i);
        }
    }
    return offsets;
}

static struct moments transform(const struct textbook *book, struct tuning t, double noise_variance,
                                void (*f)(long double *, const long double *), size_t m)
{
    long double c = (long double)t.alpha * t.alpha * (POINT + t.kappa);
    struct dense offsets = sigma_offsets(book->P, noise_variance, c);
    struct dense images = dense_zero(offsets.rows, m);
    struct moments out = {dense_zero(m, 1), dense_zero(m, m), dense_zero(STATES, m)};
    for (size_t p = 0; p < offsets.rows; p++) {
        long double point[POINT];
        for (size_t i = 0; i < POINT; i++) {
            point[i] = AT(offsets, p, i) + (i < STATES ? book->x.at[i] : 0);
        }
        f(&AT(images, p, 0), point);
        struct dense image = {m, 1, &AT(images, p, 0)};
        out.mean = dense_plus(out.mean, p == 0 ? 1 - POINT / c : 1 / (2 * c), image);
    }
    for (size_t p = 0; p < offsets.rows; p++) {
        long double weight = p == 0 ? 2 - POINT / c - t.alpha * t.alpha + t.beta : 1 / (2 * c);
        struct dense dy = dense_plus((struct dense){m, 1, &AT(images, p, 0)}, -1, out.mean);
        struct dense dx = {STATES, 1, &AT(offsets, p, 0)};
        out.covariance = dense_plus(out.covariance, weight, dense_times(dy, dense_transpose(dy)));
        out.cross = dense_plus(out.cross, weight, dense_times(dx, dense_transpose(dy)));
    }
    return out;
}

static void step_book(struct textbook *book, struct tuning t, const double *z)
{
    struct moments moved = transform(book, t, 0.04, move, STATES);
    book->x = moved.mean;
    book->P = dense_plus(moved.covariance, 1, dense_identity(STATES, 0.01));

    struct moments read = transform(book, t, 0.09, read_fields, FIELDS);
    struct dense S = dense_plus(read.covariance, 1, dense_identity(FIELDS, 0.05));
    struct dense K = dense_transpose(dense_solve(S, dense_transpose(read.cross)));
    struct dense y = dense_plus(dense_of(FIELDS, 1, z), -1, read.mean);
    book->x = dense_plus(book->x, 1, dense_times(K, y));
    book->P = dense_plus(book->P, -1, dense_sandwich(K, S));
    book->nis = dense_times(dense_transpose(y), dense_solve(S, y)).at[0];
}

START_TEST(nonlinear_steps_follow_the_textbook)
{
    struct tuning t = tunings[_i];
    struct buffer filter = {0};
    struct rig rig =
        rig_open(MODEL, write_text(&filter, "{type: ukf, alpha: %g, beta: %g, kappa: %g}", t.alpha,
                                   t.beta, t.kappa));
    struct textbook book = {
        .x = dense_of(STATES, 1, VALUES(1, 0.5, -1)),
        .P = dense_of(STATES, STATES, VALUES(0.2, 0.05, 0, 0.05, 0.1, -0.02, 0, -0.02, 0.3)),
    };

    /* Second differences magnify rounding by 1 / alpha^2. */
    double tolerance = 1e-13 / (t.alpha * t.alpha);
    for (int k = 0; k < 20; k++) {
        double z[] = {-0.5 + 0.5 * sin(k), 1.7 + 0.4 * cos(2 * k)};
        step_book(&book, t, z);
        rig_step(&rig, 1, z);
        assert_follows(&rig, &book, tolerance);
        assert_near(rig.filter->innovation.nis, book.nis, tolerance);
    }
    rig_close(&rig);
    buffer_free(&filter);
}

/* Both functions are the angle itself, written so that they need sigma points, some of which fall
 * on either side of pi. */
START_TEST(sigma_points_may_straddle_the_wrap)
{
    struct rig rig =
        rig_open("state: {a: {init: 3, var: 0.25, type: angle}}\n"
                 "dynamics: {next: {a: wrap(a + 0.1)}}\n"
                 "channels: {c: {measures: {z: 'atan2(sin(a), cos(a))'}, angles: [z], R: 0.25}}",
                 "ukf");
    rig_step(&rig, 1, VALUES(3.5 - 2 * M_PI));
    assert_near(rig_mean(&rig, 0), 3.3 - 2 * M_PI, 1e-14);
    assert_near(rig_covariance(&rig, 0, 0), 0.125, 1e-14);
    rig_close(&rig);
}

/* A quarter turn of the world about z swaps the errors about x and y, however wide they are. */
START_TEST(a_turn_carries_the_covariance_of_a_quaternion)
{
    struct rig rig = rig_open("state: {q: {type: quaternion, var: [0.1, 9, 0.3]}}\n"
                              "dynamics: {next: {q: 'rotation([0, 0, pi/2])*q'}}\n"
                              "channels: {c: {measures: {s: q}, R: 1}}",
                              "ukf");
    rig_step(&rig, 1, VALUES(NAN, NAN, NAN, NAN));
    assert_near(rig_mean(&rig, 3), M_SQRT1_2, 1e-14);
    assert_near(rig_covariance(&rig, 0, 0), 9, 1e-14);
    assert_near(rig_covariance(&rig, 1, 1), 0.1, 1e-14);
    rig_close(&rig);
}

/* With one state the points are 1 +- 0.5, and dx/dt = -x^2 takes x to x / (1 + x). */
START_TEST(sigma_points_follow_a_nonlinear_rate)
{
    struct rig rig = rig_open("state: {x: {init: 1, var: 0.25}}\ndynamics: {rate: {x: -x^2}}\n"
                              "channels: {c: {measures: {z: x}, R: 1}}",
                              "ukf");
    rig_step(&rig, 1, VALUES(NAN));
    assert_near(rig_mean(&rig, 0), (0.5 / 1.5 + 1.5 / 2.5) / 2, 1e-8); /* ten integration steps */
    rig_close(&rig);
}

static const char *const refused[][2] = {
    {"{type: ukf, alpha: 0}", "`alpha`"},
    {"{type: ukf, kappa: -4}", "`kappa` above -4"},
    {"{type: ukf, beta: 0, kappa: -1}", "negative"},
    {"{type: ukf, alhpa: 1}", "did you mean 'alpha'"},
};

START_TEST(parameters_that_cannot_work_are_refused)
{
    struct error err = rig_refusal(MODEL, refused[_i][0]);
    ck_assert_msg(strstr(err.message, refused[_i][1]) != NULL, "%s", err.message);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, nonlinear_steps_follow_the_textbook, 0, COUNT_OF(tunings));
    tcase_add_test(tests, sigma_points_may_straddle_the_wrap);
    tcase_add_test(tests, a_turn_carries_the_covariance_of_a_quaternion);
    tcase_add_test(tests, sigma_points_follow_a_nonlinear_rate);
    tcase_add_loop_test(tests, parameters_that_cannot_work_are_refused, 0, COUNT_OF(refused));
}
