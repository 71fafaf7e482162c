#include "estimate_rows.h"
#include "pages.h"
#include "range.h"

#include <stdlib.h>

static const struct option_spec options[] = {
    {.name = "lag", .value = "N", .help = "use only the next N samples for each row"},
    {0},
};

static int run(struct invocation *call)
{
    uint64_t lag = 0;
    if (!option_count(&lag, call, "lag", 1, UINT32_MAX)) {
        return EXIT_USAGE;
    }
    struct range range;
    int status = range_parse(&range, call);
    if (status != EXIT_SUCCESS) {
        return status;
    }

    Kalmand__V1__Detail detail = estimate_rows_detail(call);
    Kalmand__V1__SmoothRequest smooth = KALMAND__V1__SMOOTH_REQUEST__INIT;
    smooth.session = (char *)call->operands[0];
    smooth.range = &range.message;
    smooth.lag = (uint32_t)lag;
    smooth.detail = &detail;

    Kalmand__V1__Request request = KALMAND_REQUEST(SMOOTH, smooth, &smooth);
    return pages_print(call, &request, &detail);
}

const struct command command_smooth = {
    .name = "smooth",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "print past estimates, improved by later samples",
    .description = "Prints the best estimate for each past time, using the samples after it as "
                   "well, up to the end of the range. The session stays as it is.\n"
                   "These rows look ahead. To test a strategy, use 'history'.",
    .example = "kalmanctl smooth nile --from 1890 --to 1910",
    .options = {range_options, options, estimate_rows_covariance_option,
                estimate_rows_sample_options},
    .patient = true,
    .run = run,
};
