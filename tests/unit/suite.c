#include "suite.h"

#include <errno.h>
#include <stdlib.h>

/* Only there to end a hang; sanitizers on a busy machine must fit. */
enum { TIMEOUT_S = 300 };

void check_near(double got, double want, double tolerance, const char *what, const char *file,
                int line)
{
    /* Check records every passing assertion in a file, which is too slow for inner loops. */
    if (!(got == want || fabs(got - want) <= tolerance * fmax(1, fabs(want)))) {
        ck_abort_msg("%s:%d: %s is %.17g, not %.17g within %g", file, line, what, got, want,
                     tolerance);
    }
}

int main(void)
{
    TCase *tests = tcase_create("tests");
    tcase_set_timeout(tests, TIMEOUT_S);
    add_tests(tests);

    Suite *suite = suite_create(program_invocation_short_name);
    suite_add_tcase(suite, tests);

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
