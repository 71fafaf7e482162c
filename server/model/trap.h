/* How the compiler gives up. All of its memory is in arenas, so the first error can jump straight
 * back to the entry point, and the code in between reads as if nothing could fail. */
#ifndef MODEL_TRAP_H
#define MODEL_TRAP_H

#include <setjmp.h>

#include "model/document.h"

struct trap {
    jmp_buf exit;
    struct error *err;
    struct arena scratch; /* freed when the compiler is done */
};

/* For an error that is already in trap->err. */
_Noreturn void trap_leave(struct trap *trap);

__attribute__((format(printf, 4, 5))) _Noreturn void trap_reject_at(struct trap *trap,
                                                                    const struct doc *doc,
                                                                    struct place place,
                                                                    const char *format, ...);

#define trap_reject(trap, doc, ...) trap_reject_at(trap, doc, (doc)->place, __VA_ARGS__)

_Noreturn void trap_limit(struct trap *trap, const char *what, int limit);

/* Zeroed memory; never NULL. */
__attribute__((returns_nonnull)) void *trap_allocate(struct trap *trap, struct arena *arena,
                                                     size_t count, size_t item_bytes);

#define scratch_array(trap, type, count)                                                           \
    ((type *)trap_allocate(trap, &(trap)->scratch, count, sizeof(type)))

#endif
