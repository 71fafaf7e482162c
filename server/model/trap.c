#include "model/trap.h"

void trap_leave(struct trap *trap)
{
    longjmp(trap->exit, 1);
}

void trap_reject_at(struct trap *trap, const struct doc *doc, struct place place,
                    const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    doc_blame(trap->err, doc, place, format, arguments);
    va_end(arguments);
    trap_leave(trap);
}

void trap_limit(struct trap *trap, const char *what, int limit)
{
    error_set(trap->err, ERROR_LIMIT, "the model is over the limit of %d %s", limit, what);
    trap_leave(trap);
}

void *trap_allocate(struct trap *trap, struct arena *arena, size_t count, size_t item_bytes)
{
    void *memory = arena_zeroed(arena, count, item_bytes);
    if (memory != NULL) {
        return memory;
    }

    if (arena->capped) {
        trap_limit(trap, "bytes of compiled size", (int)arena->cap_bytes);
    }
    fail_memory(trap->err);
    trap_leave(trap);
}
