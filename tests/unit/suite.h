/* Each test file defines add_tests; suite.c supplies main. */
#ifndef TESTS_SUITE_H
#define TESTS_SUITE_H

#include <check.h>
#include <math.h>

#define COUNT_OF(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* The tolerance is relative for values above 1, and absolute below. NaN fails. */
#define assert_near(got, want, tolerance)                                                          \
    check_near((double)(got), (double)(want), (tolerance), #got, __FILE__, __LINE__)

void check_near(double got, double want, double tolerance, const char *what, const char *file,
                int line);

void add_tests(TCase *tests);

#endif
