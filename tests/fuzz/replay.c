/* Usage: fuzz_NAME MUTATIONS FILE...
 * Runs each file, and then that many seeded mutations of it. */
#include <string.h>

#include "fuzz.h"

enum { MOST_BYTES = 1 << 16 };

static size_t pick(size_t count)
{
    return count > 0 ? (size_t)random() % count : 0;
}

static size_t mutate(uint8_t *bytes, size_t size)
{
    for (size_t edits = 1 + pick(3); edits > 0 && size > 1; edits--) {
        size_t at = pick(size);
        size_t from = pick(size);
        size_t length = 1 + pick(size - (at > from ? at : from)) % 16;

        if (pick(2) == 0) {
            bytes[at] ^= (uint8_t)(1U << pick(8));
        } else if (pick(2) == 0) {
            memmove(bytes + at, bytes + from, length);
        } else {
            memmove(bytes + at, bytes + at + length, size - at - length);
            size -= length;
        }
    }
    return size;
}

int main(int argc, char **argv)
{
    static uint8_t original[MOST_BYTES];
    long mutations = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
    long runs = 0;

    for (int i = 2; i < argc; i++) {
        FILE *file = fopen(argv[i], "rb");
        require(file != NULL);
        size_t size = fread(original, 1, sizeof original, file);
        fclose(file);

        for (long k = 0; k <= mutations; k++, runs++) {
            uint8_t *bytes = malloc(size + 1);
            require(bytes != NULL);
            memcpy(bytes, original, size);
            LLVMFuzzerTestOneInput(bytes, k > 0 ? mutate(bytes, size) : size);
            free(bytes);
        }
    }
    printf("%ld runs\n", runs);
    return EXIT_SUCCESS;
}
