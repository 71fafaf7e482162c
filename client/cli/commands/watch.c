#include "estimate_rows.h"
#include "output/report.h"
#include "pages.h"
#include "server.h"

#include <stdlib.h>

static const struct option_spec options[] = {
    {.name = "count", .value = "N", .help = "stop after N rows"},
    {0},
};

/* A session's first sample decides whether it has dates, and that may have come just now. */
static struct estimate_rows *begin_rows(struct invocation *call, const struct pages *pages)
{
    const Kalmand__V1__SessionInfo *session = pages->session;
    if (session->samples == 0) {
        const Kalmand__V1__OpenResponse *opened = server_describe(call, call->operands[0]);
        if (opened == NULL) {
            return NULL;
        }
        session = opened->session;
    }

    return estimate_rows_begin(&(struct estimate_layout){
        .format = call->format,
        .model = pages->model,
        .detail = estimate_rows_detail(call),
        .dates = session->dates,
        .endless = true,
    });
}

static void print_updates(struct invocation *call, struct pages *pages, uint64_t limit)
{
    const Kalmand__V1__Estimates *estimates = pages_next(pages);
    struct estimate_rows *rows = estimates != NULL ? begin_rows(call, pages) : NULL;
    if (rows == NULL) {
        pages->failed |= estimates != NULL;
        return;
    }

    for (uint64_t count = 0; estimates != NULL;) {
        estimate_rows_write(rows, estimates);
        estimate_rows_flush(rows);
        count += estimates->n_times_ns;
        estimates = count < limit ? pages_next(pages) : NULL;
    }
    estimate_rows_end(rows);
}

static int run(struct invocation *call)
{
    uint64_t limit = UINT64_MAX;
    if (!option_count(&limit, call, "count", 1, INT64_MAX)) {
        return EXIT_USAGE;
    }

    Kalmand__V1__Detail detail = estimate_rows_detail(call);
    Kalmand__V1__WatchRequest watch = KALMAND__V1__WATCH_REQUEST__INIT;
    watch.session = (char *)call->operands[0];
    watch.detail = &detail;

    Kalmand__V1__Request request = KALMAND_REQUEST(WATCH, watch, &watch);
    struct pages pages;
    if (!pages_open(&pages, call, &request, NULL)) {
        return EXIT_FAILURE;
    }
    pages.renewal = &request;

    report_note("Watching '%s'. Ctrl-C stops.", watch.session);
    print_updates(call, &pages, limit);
    return pages_close(&pages);
}

const struct command command_watch = {
    .name = "watch",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "follow a session's estimate live",
    .description = "Prints the latest estimate whenever the session moves. If samples come faster "
                   "than they are read, it skips ahead and never slows the source; 'history' has "
                   "every row.\n"
                   "It carries on when the daemon restarts. It ends with an error if the session "
                   "is deleted, or the daemon stays away for 30 s or --timeout.",
    .example = "kalmanctl watch boiler --format json",
    .options = {options, estimate_rows_covariance_option, estimate_rows_sample_options},
    .patient = true,
    .run = run,
};
