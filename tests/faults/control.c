#include "control.h"

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static _Atomic int64_t *countdowns;

__attribute__((constructor)) static void map_control_file(void)
{
    const char *path = getenv("FAULT_CONTROL");
    int file = path != NULL ? open(path, O_RDWR | O_CLOEXEC) : -1;
    void *map =
        mmap(NULL, FAULT_KINDS * sizeof *countdowns, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);

    if (map != MAP_FAILED) {
        countdowns = map;
        close(file);
    }
}

bool fault_strikes(enum fault_kind kind)
{
    int64_t left = countdowns != NULL ? countdowns[kind] : 0;
    int64_t last = kind == FAULT_FULL ? -1 : 0;

    while (left > 0 &&
           !atomic_compare_exchange_weak(&countdowns[kind], &left, left > 1 ? left - 1 : last)) {
    }
    return left == 1 || left == -1;
}
