#include "sized.h"

#include "error.h"

#include <string.h>

enum { MAX_PLAUSIBLE_SIZE = 4096 };

enum kalmand_code kc_sized_copy(void *ours, size_t our_size, const void *theirs,
                                const char *initializer, struct kalmand_error *err)
{
    size_t their_size = *(const size_t *)theirs;
    if (their_size <= sizeof their_size || their_size > MAX_PLAUSIBLE_SIZE) {
        return kc_fail(err, KALMAND_BAD_ARGUMENT, "the struct was not set up with %s", initializer);
    }
    for (size_t i = our_size; i < their_size; i++) {
        if (((const uint8_t *)theirs)[i] != 0) {
            return kc_fail(err, KALMAND_BAD_ARGUMENT, "a field of %s is newer than this library",
                           initializer);
        }
    }

    memset(ours, 0, our_size);
    memcpy(ours, theirs, their_size < our_size ? their_size : our_size);
    return KALMAND_OK;
}
