#include "output/rows.h"
#include "output/time_text.h"
#include "server.h"

#include <stdlib.h>

static void print_rows(const struct invocation *call, const Kalmand__V1__PingResponse *ping,
                       int64_t round_trip_ns)
{
    struct rows *rows = rows_begin(call->format);
    rows_columns(rows, "server version protocol_version storage_version round_trip_ms");
    rows_text(rows, server_address(call));
    rows_text(rows, ping->version);
    rows_integer(rows, ping->protocol_version);
    rows_integer(rows, ping->storage_version);
    rows_rough(rows, (double)round_trip_ns / 1e6);
    rows_end(rows);
}

static int run(struct invocation *call)
{
    if (server_connect(call) == NULL) {
        return EXIT_FAILURE;
    }

    Kalmand__V1__PingRequest ping = KALMAND__V1__PING_REQUEST__INIT;
    Kalmand__V1__Request request = KALMAND_REQUEST(PING, ping, &ping);
    int64_t start_ns = time_steady_ns();
    Kalmand__V1__Response *response = server_call(call, &request);
    if (response == NULL) {
        return EXIT_FAILURE;
    }
    print_rows(call, response->ping, time_steady_ns() - start_ns);
    kalmand_response_free(response);
    return EXIT_SUCCESS;
}

const struct command command_ping = {
    .name = "ping",
    .operands = "",
    .summary = "see whether the daemon answers",
    .description = "Prints the daemon's versions and how long it took to answer. The exit status "
                   "is 1 if it does not answer.",
    .example = "kalmanctl ping --server 127.0.0.1:7654",
    .run = run,
};
