#include "token_command.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "options.h"

static const char HELP[] =
    "Usage: kalmand token --tokens FILE --role ROLE [--prefix TEXT] [--label TEXT]\n"
    "Prints a new token, once, and adds its hash to FILE. Send a running kalmand SIGHUP to use "
    "it.\n"
    "\n"
    "  --tokens FILE   the file, which is made if need be (or KALMAND_TOKENS)\n"
    "  --role ROLE     read, write or admin\n"
    "  --prefix TEXT   cover only the sessions whose names start with this\n"
    "  --label TEXT    a comment in the file, to find the line by when revoking it\n";

enum { TOKENS, ROLE, PREFIX, LABEL, VALUE_COUNT };

static int complain(const char *cause)
{
    fprintf(stderr, "kalmand token: %s\nTry 'kalmand token --help'.\n", cause);
    return EXIT_USAGE;
}

int token_command(int argc, char **argv)
{
    static const struct option table[] = {
        {"tokens", required_argument, NULL, TOKENS},
        {"role", required_argument, NULL, ROLE},
        {"prefix", required_argument, NULL, PREFIX},
        {"label", required_argument, NULL, LABEL},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *values[VALUE_COUNT] = {getenv("KALMAND_TOKENS"), "", ""};

    for (int code = 0; (code = getopt_long(argc, argv, ":h", table, NULL)) != -1;) {
        if (code == 'h') {
            fputs(HELP, stdout);
            return EXIT_SUCCESS;
        }
        if (code >= VALUE_COUNT) {
            return complain(code == ':' ? "an option lacks its value" : "unknown option");
        }
        values[code] = optarg;
    }
    enum role role = role_from_name(values[ROLE]);
    if (optind < argc || values[TOKENS] == NULL || role == ROLE_NONE) {
        return complain("it takes --tokens FILE, and --role with read, write or admin");
    }

    char token[TOKEN_TEXT_BYTES];
    struct error err;
    if (!tokens_add(token, values[TOKENS], role, values[PREFIX], values[LABEL], &err)) {
        fprintf(stderr, "kalmand token: %s\n", err.message);
        return EXIT_FAILURE;
    }
    return puts(token) >= 0 && fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
