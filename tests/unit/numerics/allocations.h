/* Counts calls to the allocator, in a test that links numerics_allocations. */
#ifndef TESTS_ALLOCATIONS_H
#define TESTS_ALLOCATIONS_H

#include <stddef.h>

size_t allocations_so_far(void);

#endif
