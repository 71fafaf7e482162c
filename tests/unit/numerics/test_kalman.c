/* The linear filter against the textbook, on random models. A case's number is its seed. */
#include "textbook.h"

enum { MOST_STATES = 40, STEPS = 10 };
enum flavour { PLAIN, SINGULAR, EXACT, DIFFUSE, FLAVOURS };

/* The textbook's stand-in for an infinite variance. */
static const long double VAST = 1e11L;

/* x' = F x + B u,   z = H x + (u x_0, 0, ...) */
struct linear {
    enum flavour flavour;
    size_t n;
    size_t m;
    struct dense F, B, Q, H, R, P0;
};

static struct dense random_noise(struct random *random, size_t n)
{
    return dense_plus(dense_identity(n, 0.5), 1, dense_random_covariance(random, n, 2));
}

static struct linear random_model(struct random *random, size_t n, enum flavour flavour)
{
    size_t m = flavour == EXACT ? (n + 1) / 2 : n / 2 + 2;
    struct linear model = {.flavour = flavour, .n = n, .m = m};
    model.F =
        dense_plus(dense_identity(n, 0.5), 1, dense_random(random, n, n, 0.5 / sqrt((double)n)));
    model.B = dense_random(random, n, 1, 1);
    model.H = dense_random(random, m, n, 1);
    model.R = flavour == EXACT ? dense_zero(m, m) : random_noise(random, m);
    if (flavour == SINGULAR) {
        model.Q = dense_random_covariance(random, n, n / 3);
        model.P0 = dense_random_covariance(random, n, n / 2);
    } else {
        model.Q = random_noise(random, n);
        model.P0 = flavour == DIFFUSE ? dense_identity(n, 2) : random_noise(random, n);
    }
    for (size_t i = 0; i < n && flavour == DIFFUSE; i += 1 + n % 2) {
        AT(model.P0, i, i) = VAST;
    }
    return model;
}

static void write_prior(struct buffer *text, const struct linear *model)
{
    write_text(text, "state:\n");
    for (size_t i = 0; i < model->n; i++) {
        bool own = model->flavour == DIFFUSE && AT(model->P0, i, i) != VAST;
        write_text(text, "  x%zu: {%s}\n", i, own ? "var: 2" : "");
    }
    if (model->flavour != DIFFUSE) {
        write_text(text, "P0: ");
        dense_write(text, model->P0);
    }
}

static struct rig open_linear(const struct linear *model)
{
    struct buffer text = {0};
    write_prior(&text, model);
    const char *keys[] = {"dynamics:\n  inputs: [u]\n  F", "  B", "  Q",
                          "channels:\n main:\n  given: [u]\n  R"};
    const struct dense matrices[] = {model->F, model->B, model->Q, model->R};
    for (size_t i = 0; i < 4; i++) {
        write_text(&text, "\n%s: ", keys[i]);
        dense_write(&text, matrices[i]);
    }
    write_text(&text, "\n  measures:");
    for (size_t i = 0; i < model->m; i++) {
        write_text(&text, "\n   z%zu: %s", i, i == 0 ? "u*x0" : "0");
        for (size_t j = 0; j < model->n; j++) {
            write_text(&text, " + %.17g*x%zu", (double)AT(model->H, i, j), j);
        }
    }
    struct rig rig = rig_open(write_text(&text, "\n"), "kf");
    buffer_free(&text);
    return rig;
}

/* Draws fields and the given. Returns the rows of the identity for the fields that are present. */
static struct dense random_sample(struct random *random, double *values, size_t m)
{
    struct dense present = dense_zero(m, m);
    present.rows = 0;
    random_normals(random, values, m + 1);
    for (size_t i = 0; i < m; i++) {
        if (random_uniform(random) < 0.2 && (present.rows > 0 || i + 1 < m)) {
            values[i] = NAN;
        } else {
            AT(present, present.rows++, i) = 1;
        }
    }
    return present;
}

static void update_book(struct textbook *book, const struct linear *model, struct dense present,
                        const double *values)
{
    struct dense H = dense_plus(model->H, 0, model->H);
    AT(H, 0, 0) += values[model->m];
    struct dense z = dense_zero(model->m, 1);
    for (size_t i = 0; i < model->m; i++) {
        z.at[i] = isnan(values[i]) ? 0 : values[i];
    }
    struct dense y = dense_plus(z, -1, dense_times(H, book->x));
    textbook_update(book, dense_times(present, y), dense_times(present, H),
                    dense_sandwich(present, model->R));
}

START_TEST(random_models_follow_the_textbook)
{
    struct random random;
    random_seed(&random, _i);
    struct linear model = random_model(&random, 1 + _i / FLAVOURS, _i % FLAVOURS);
    struct rig rig = open_linear(&model);
    rig.want_gain = true;
    struct textbook book = {.x = dense_zero(model.n, 1), .P = model.P0};

    /* Rounding, times condition numbers of up to 1e5. The diffuse reference is itself only good
     * to VAST times the epsilon of long double, 1e-8, times the size of the matrices. */
    double tolerance = model.flavour == DIFFUSE ? 1e-6 : 1e-10;
    for (int k = 0; k < STEPS; k++) {
        if (k > 0) {
            textbook_predict(&book, model.F, model.Q);
            book.x = dense_plus(book.x, rig.held[0], model.B);
        }
        double values[MOST_STATES];
        struct dense present = random_sample(&random, values, model.m);
        update_book(&book, &model, present, values);
        rig_step(&rig, k > 0, values);
        if (model.flavour != DIFFUSE || k >= STEPS / 2) {
            assert_follows(&rig, &book, tolerance);
            assert_same_diagnostics(&rig, &book, present, tolerance);
        }
    }
    rig_close(&rig);
}

START_TEST(a_direction_that_no_sample_sees_stays_unknown)
{
    struct rig rig = rig_open("state: {a: {}, b: {}}\n"
                              "channels: {c: {given: [k], measures: {z: k*a + 0.3*k*b}, R: 1}}",
                              _i == 0 ? "kf" : "least-squares");
    struct random random;
    random_seed(&random, 1);
    for (int i = 0; i < 300000; i++) {
        double k = 1 + random_uniform(&random);
        rig_step(&rig, 1, VALUES(2 * k + random_normal(&random), k));
    }
    ck_assert(isinf(rig_covariance(&rig, 0, 0)));
    assert_near(rig_mean(&rig, 0) + 0.3 * rig_mean(&rig, 1), 2, 0.003); /* five deviations */
    rig_close(&rig);
}

START_TEST(an_exact_measurement_may_repeat_but_not_change)
{
    const char *const priors[] = {"{var: 3}", "{}"};
    struct buffer text = {0};
    struct rig rig = rig_open(write_text(&text,
                                         "state: {a: %s}\ndynamics: {Q: 1}\n"
                                         "channels: {c: {measures: {z: 49*a}, R: 0}}",
                                         priors[_i]),
                              NULL);
    rig_step(&rig, 1, VALUES(98));
    rig_step(&rig, 0, VALUES(98));
    ck_assert_int_eq(rig_try(&rig, 0, VALUES(99)).status, SAMPLE_FAILED);
    assert_near(rig_mean(&rig, 0), 2, 1e-15);
    ck_assert(rig_covariance(&rig, 0, 0) == 0);
    rig_close(&rig);
    buffer_free(&text);
}

/* The second field is three times the first, noise and all, but 3 * 0.1 is not 0.3 in binary. */
START_TEST(a_copy_of_a_field_adds_nothing)
{
    struct rig rig =
        rig_open("state: {x: {var: 100}}\n"
                 "channels: {c: {measures: {a: 0.1*x, b: 0.3*x}, R: [[1, 3], [3, 9]]}}",
                 NULL);
    rig_step(&rig, 0, VALUES(0.7, 2.1));
    assert_near(rig_mean(&rig, 0), 3.5, 1e-14);
    assert_near(rig_covariance(&rig, 0, 0), 50, 1e-14);
    rig_close(&rig);
}

/* The input arrives in the sample, or is computed from it. */
START_TEST(an_input_that_would_fail_every_later_step_is_refused_on_arrival)
{
    const char *const channels[] = {"{given: [u]}", "{given: [v], compute: {u: v}}"};
    struct buffer text = {0};
    struct rig rig = rig_open(write_text(&text,
                                         "state: {x: {var: 1}}\nchannels: {c: %s}\n"
                                         "dynamics: {next: {x: x + log(u)/dt}}",
                                         channels[_i]),
                              NULL);
    buffer_free(&text);

    ck_assert_int_eq(rig_try(&rig, 0, VALUES(-1)).status, SAMPLE_FAILED);
    rig_step(&rig, 0, VALUES(M_E));
    ck_assert_int_eq(rig_try(&rig, 2, VALUES(-1)).status, SAMPLE_FAILED);
    rig_step(&rig, 2, VALUES(1));
    assert_near(rig_mean(&rig, 0), 0.5, 1e-15);
    rig_close(&rig);
}

/* Its gain would round to zero, and the estimate stay where it is with no variance left. Case 1
 * has a prediction, and so takes the short cut. */
START_TEST(an_innovation_whose_variance_overflows_is_refused)
{
    struct rig rig = rig_open("state: {a: {var: 1e300}}\ndynamics: {Q: 0}\n"
                              "channels: {c: {measures: {z: 1e5*a}, R: 1}}",
                              NULL);
    ck_assert_int_eq(rig_try(&rig, _i, VALUES(1e5)).status, SAMPLE_FAILED);
    ck_assert(rig_covariance(&rig, 0, 0) == 1e300);
    rig_close(&rig);
}

/* The field `b` reads no state, so no widening can explain it. */
START_TEST(recovery_does_not_follow_an_innovation_that_overflows)
{
    struct rig rig = rig_open("state: {x: {var: 1}}\n"
                              "channels: {c: {measures: {a: x, b: 0}, R: 1, gate: 0.99}}",
                              NULL);
    rig.may_recover = true;
    ck_assert_int_eq(rig_try(&rig, 0, VALUES(0, 1e200)).status, SAMPLE_FAILED);
    rig_close(&rig);
}

enum { BIG_STATES = 36, BIG_FIELDS = 22, BIG_INPUTS = 12, BIG_SPACING = 200 };

/* The length is there for rounding to build up, and shows the sanitizers nothing new. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
enum { BIG_STEPS = 4000 };
#else
enum { BIG_STEPS = 100000 };
#endif

/* A ring of states, each leaning on the next; fields mix two of them. */
static struct rig open_ring(void)
{
    struct buffer text = {0};
    write_text(&text, "state:\n");
    for (int i = 0; i < BIG_STATES; i++) {
        write_text(&text, "  x%d: {var: 1}\n", i);
    }
    write_text(&text, "dynamics:\n  Q: 0.01\n  next:\n");
    for (int i = 0; i < BIG_STATES; i++) {
        write_text(&text, "    x%d: 0.7*x%d + 0.29*x%d + u%d\n", i, i, (i + 1) % BIG_STATES,
                   i % BIG_INPUTS);
    }
    write_text(&text, "channels:\n c:\n  R: 0.25\n  hold: backward\n  given:\n");
    for (int i = 0; i < BIG_INPUTS; i++) {
        write_text(&text, "   - u%d\n", i);
    }
    write_text(&text, "  measures:\n");
    for (int i = 0; i < BIG_FIELDS; i++) {
        write_text(&text, "   z%d: x%d - 2*x%d\n", i, i, i + BIG_STATES - BIG_FIELDS);
    }
    struct rig rig = rig_open((const char *)text.bytes, NULL);
    buffer_free(&text);
    return rig;
}

static void simulate_ring(struct random *random, double *x, double *values)
{
    double *u = values + BIG_FIELDS;
    random_normals(random, values, BIG_FIELDS + BIG_INPUTS);
    x[BIG_STATES] = x[0];
    for (int i = 0; i < BIG_STATES; i++) {
        x[i] = 0.7 * x[i] + 0.29 * x[i + 1] + u[i % BIG_INPUTS] + 0.1 * random_normal(random);
    }
    for (int i = 0; i < BIG_FIELDS; i++) {
        values[i] = x[i] - 2 * x[i + BIG_STATES - BIG_FIELDS] + 0.5 * values[i];
    }
}

START_TEST(a_large_model_stays_consistent_over_a_long_stream)
{
    struct rig rig = open_ring();
    struct random random;
    random_seed(&random, 1);
    double x[BIG_STATES + 1];
    random_normals(&random, x, BIG_STATES);

    double nis = 0;
    double nees = 0;
    for (int k = 1; k <= BIG_STEPS; k++) {
        double values[BIG_FIELDS + BIG_INPUTS];
        simulate_ring(&random, x, values);
        rig_step(&rig, 1, values);
        nis += rig.filter->innovation.nis;
        nees += k % BIG_SPACING == 0 ? rig_nees(&rig, x) : 0; /* far enough apart to be unrelated */
    }
    assert_consistent(nis, BIG_STEPS, BIG_FIELDS);
    assert_consistent(nees, BIG_STEPS / BIG_SPACING, BIG_STATES);
    rig_close(&rig);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_models_follow_the_textbook, 0, MOST_STATES * FLAVOURS);
    tcase_add_loop_test(tests, a_direction_that_no_sample_sees_stays_unknown, 0, 2);
    tcase_add_loop_test(tests, an_exact_measurement_may_repeat_but_not_change, 0, 2);
    tcase_add_test(tests, a_copy_of_a_field_adds_nothing);
    tcase_add_loop_test(tests, an_input_that_would_fail_every_later_step_is_refused_on_arrival, 0,
                        2);
    tcase_add_loop_test(tests, an_innovation_whose_variance_overflows_is_refused, 0, 2);
    tcase_add_test(tests, recovery_does_not_follow_an_innovation_that_overflows);
    tcase_add_test(tests, a_large_model_stays_consistent_over_a_long_stream);
}
