/* Seeded random numbers: Blackman and Vigna's xoshiro256++. The four words are all of its state,
 * so storing them resumes the sequence exactly. Not for secrets. */
#ifndef MATH_RANDOM_H
#define MATH_RANDOM_H

#include <stddef.h>
#include <stdint.h>

enum { RANDOM_WORDS = 4 };

struct random {
    uint64_t words[RANDOM_WORDS];
};

void random_seed(struct random *random, uint64_t seed);

/* Within [0, 1). */
double random_uniform(struct random *random);

double random_normal(struct random *random);
void random_normals(struct random *random, double *values, size_t count);

/* Quicker for dozens at a time. The values differ, and their last bits depend on the machine. */
void random_bulk_normals(struct random *random, double *values, double deviation, size_t count);

#endif
