#include "estimate_rows.h"
#include "pages.h"
#include "range.h"

#include <stdlib.h>

static int run(struct invocation *call)
{
    Kalmand__V1__HistoryRequest history = KALMAND__V1__HISTORY_REQUEST__INIT;
    if (!option_count(&history.last, call, "last", 1, INT64_MAX)) {
        return EXIT_USAGE;
    }
    struct range range;
    int status = range_parse(&range, call);
    if (status != EXIT_SUCCESS) {
        return status;
    }

    Kalmand__V1__Detail detail = estimate_rows_detail(call);
    history.session = (char *)call->operands[0];
    history.range = &range.message;
    history.detail = &detail;

    Kalmand__V1__Request request = KALMAND_REQUEST(HISTORY, history, &history);
    return pages_print(call, &request, &detail);
}

const struct command command_history = {
    .name = "history",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "print past estimates as they were answered",
    .description = "Prints one row for each stored sample, in the order they arrived and just as "
                   "'feed' printed them. It says so if older samples are no longer kept.",
    .example = "kalmanctl history nile --last 10\n"
               "kalmanctl history prices --from 2024-01-01 --to 2024-06-30 > half-year.csv",
    .options = {range_options, range_last_option, estimate_rows_covariance_option,
                estimate_rows_sample_options},
    .patient = true,
    .run = run,
};
