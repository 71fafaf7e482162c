/* The Kalman filter as textbooks print it, in long double. */
#ifndef TESTS_TEXTBOOK_H
#define TESTS_TEXTBOOK_H

#include "dense.h"
#include "rig.h"

struct textbook {
    struct dense x;
    struct dense P;

    /* Of the latest update. */
    struct dense y;
    struct dense S;
    struct dense K;
    long double nis;
    long double loglik;
};

void textbook_predict(struct textbook *book, struct dense F, struct dense Q);
void textbook_update(struct textbook *book, struct dense y, struct dense H, struct dense R);

/* Compares the mean and the covariance. */
void assert_follows(const struct rig *rig, const struct textbook *book, double tolerance);

/* `present` holds the rows of the identity for the fields that the sample had. */
void assert_same_diagnostics(const struct rig *rig, const struct textbook *book,
                             struct dense present, double tolerance);

#endif
