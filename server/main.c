#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "options.h"
#include "token_command.h"

static void allow_many_connections(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "token") == 0) {
        return token_command(argc - 1, argv + 1);
    }

    struct server_options options;
    enum options_result result = options_read(&options, argc, argv);
    if (result != OPTIONS_RUN) {
        return result == OPTIONS_ANSWERED ? EXIT_SUCCESS : EXIT_USAGE;
    }

    /* A vanished client or a file size limit must come back as an error, not as a signal. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    allow_many_connections();

    return server_run(&options) ? EXIT_SUCCESS : EXIT_FAILURE;
}
