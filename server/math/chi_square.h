/* The chi-square distribution, for any positive degrees of freedom. */
#ifndef MATH_CHI_SQUARE_H
#define MATH_CHI_SQUARE_H

/* The chance of exceeding x. */
double chi_square_tail(double x, double dof);

/* The x that is exceeded with this chance, which lies strictly between 0 and 1. */
double chi_square_limit(double tail, double dof);

#endif
