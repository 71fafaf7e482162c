#include "help.h"
#include "invocation.h"
#include "output/progress.h"

#include <fcntl.h>
#include <kalmand/client.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* If we were started with a standard stream closed, the socket would take its number and receive
 * our output. Fill the gap with something that cannot be written to. */
static void occupy_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0) {
            exit(EXIT_FAILURE);
        }
    }
}

static int run(struct invocation *call)
{
    if (option_given(call, "version")) {
        output_string("kalmanctl " KALMAND_VERSION "\n");
        return EXIT_SUCCESS;
    }
    if (call->command == NULL && call->option_count > 0 && !option_given(call, "help")) {
        return invocation_misuse(call, "name a command");
    }
    if (call->command == NULL) {
        help_overview();
        return option_given(call, "help") ? EXIT_SUCCESS : EXIT_USAGE;
    }
    if (option_given(call, "help")) {
        help_command(call->command);
        return EXIT_SUCCESS;
    }
    return call->command->run(call);
}

int main(int argc, char **argv)
{
    occupy_standard_streams();
    setlocale(LC_CTYPE, "C.UTF-8");   /* for the widths of characters; numbers stay as in C */
    setvbuf(stderr, NULL, _IOLBF, 0); /* one write for each report or progress bar */

    struct invocation call;
    int status = invocation_parse(&call, argc, argv) ? run(&call) : EXIT_USAGE;

    progress_clear();
    output_flush();
    kalmand_close(call.client);
    invocation_free(&call);
    return status;
}
