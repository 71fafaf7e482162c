#include "output/document.h"
#include "output/rows.h"
#include "server.h"

#include <stdlib.h>

static void print_document(const Kalmand__V1__StatsResponse *answer)
{
    json_t *document = json_object();
    for (size_t i = 0; i < answer->n_stats; i++) {
        document_set(document, answer->stats[i]->name, document_number(answer->stats[i]->value));
    }
    document_print(document);
}

static void print_rows(const Kalmand__V1__StatsResponse *answer, enum format format)
{
    struct rows *rows = rows_begin(format);
    rows_columns(rows, "name value help");
    rows_rank(rows, 1);

    for (size_t i = 0; i < answer->n_stats; i++) {
        rows_text(rows, answer->stats[i]->name);
        rows_estimate(rows, answer->stats[i]->value, 1); /* a count keeps all its digits */
        rows_text(rows, answer->stats[i]->help);
    }
    rows_end(rows);
}

static int run(struct invocation *call)
{
    Kalmand__V1__StatsRequest stats = KALMAND__V1__STATS_REQUEST__INIT;
    Kalmand__V1__Request request = KALMAND_REQUEST(STATS, stats, &stats);
    Kalmand__V1__Response *response = server_call(call, &request);
    if (response == NULL) {
        return EXIT_FAILURE;
    }

    if (call->format == FORMAT_JSON) {
        print_document(response->stats);
    } else {
        print_rows(response->stats, call->format);
    }
    kalmand_response_free(response);
    return EXIT_SUCCESS;
}

const struct command command_stats = {
    .name = "stats",
    .operands = "",
    .summary = "show the daemon's load and totals",
    .description = "Prints figures about the whole daemon. Those that end in _total count from its "
                   "start.",
    .example = "kalmanctl stats --format json",
    .run = run,
};
