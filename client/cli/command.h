/* What a command is. Each lives in one file under commands/ and has one row in commands.c. */
#ifndef KALMANCTL_COMMAND_H
#define KALMANCTL_COMMAND_H

#include <stdbool.h>
#include <stddef.h>

/* Besides EXIT_SUCCESS and EXIT_FAILURE. */
enum { EXIT_USAGE = 2 };

enum { COMMAND_MAX_OPTION_LISTS = 4, COMMAND_ANY_NUMBER = 1 << 30 };

/* A list of options ends with {0}. Commands that share a name agree on whether it has a value. */
struct option_spec {
    const char *name;  /* without the dashes */
    const char *value; /* what help calls the value; NULL for a flag */
    const char *help;
    bool repeats;
};

struct invocation;

struct command {
    const char *name;
    const char *operands; /* as help shows them */
    size_t min_operands, max_operands;
    const char *summary;     /* one line without a full stop */
    const char *description; /* paragraphs, which help wraps */
    const char *example;     /* lines, of which the first stands on its own */
    const struct option_spec *options[COMMAND_MAX_OPTION_LISTS];
    bool patient; /* may keep the daemon busy for long, so it has no time-out by default */

    /* Returns the exit status, having reported any failure. */
    int (*run)(struct invocation *call);
};

/* In the order of the help text, ending with NULL. */
extern const struct command *const commands[];

#endif
