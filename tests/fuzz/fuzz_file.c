/* Files for `kalmanctl feed`. The first byte chooses the options, and the rest is the file. */
#include <sys/mman.h>
#include <unistd.h>

#include "fuzz.h"
#include "input/samples.h"

enum { TWO_CHANNELS = 1, BY_KEY = 2, TWO_FILES = 4 };

static void build_schema(struct schema *schema, unsigned flags)
{
    schema_add_channel(schema, "main");
    schema_add_slot(schema, "value", SLOT_FIELD);
    if (flags & TWO_CHANNELS) {
        schema_add_channel(schema, "other");
        schema_add_slot(schema, "y", SLOT_FIELD);
        schema_add_slot(schema, "x", SLOT_OPTIONAL_GIVEN);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0) {
        return 0;
    }
    int file = memfd_create("input", MFD_CLOEXEC);
    require(file >= 0 && write(file, data + 1, size - 1) == (ssize_t)size - 1);

    char names[2][32];
    const char *const paths[] = {names[0], names[1]};
    snprintf(names[0], sizeof names[0], "/proc/self/fd/%d", file);
    snprintf(names[1], sizeof names[1], "/dev/fd/%d", file);

    struct schema schema = {0};
    struct listener listener = {0};
    struct input_options options = {
        .paths = paths,
        .path_count = data[0] & TWO_FILES ? 2 : 1,
        .key_column = data[0] & BY_KEY ? "key" : NULL,
    };
    build_schema(&schema, data[0]);

    struct samples *samples = samples_open(&schema, &options, &listener);
    for (struct sample sample; samples != NULL && samples_next(&sample, samples);) {
        require(sample.channel < schema.channel_count);
    }

    /* A file is checked whole before its first sample, so it may fail only there. */
    require(listener.failed == (samples == NULL));
    samples_close(samples);
    schema_free(&schema);
    close(file);
    return 0;
}
