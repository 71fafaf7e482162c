#include "estimate_rows.h"
#include "pages.h"
#include "range.h"

#include <stdlib.h>

static const struct option_spec options[] = {
    {.name = "steps", .value = "N", .help = "how many steps to look ahead"},
    {.name = "until", .value = "TIME", .help = "or up to which date, or number of seconds"},
    {.name = "every",
     .value = "DURATION",
     .help = "the length of a step, such as 0.5 or 1d; else the session's latest spacing"},
    {0},
};

static int run(struct invocation *call)
{
    Kalmand__V1__ForecastRequest forecast = KALMAND__V1__FORECAST_REQUEST__INIT;
    uint64_t steps = 0;
    if (option_given(call, "steps") == option_given(call, "until")) {
        return invocation_misuse(call, "forecast needs either --steps or --until");
    }
    if (!option_count(&steps, call, "steps", 1, UINT32_MAX) ||
        !option_duration(&forecast.every_ns, call, "every")) {
        return EXIT_USAGE;
    }
    Kalmand__V1__Time until;
    int status = range_parse_time(&until, call, "until");
    if (status != EXIT_SUCCESS) {
        return status;
    }

    Kalmand__V1__Detail detail = estimate_rows_detail(call);
    detail.diagnostics = false;
    detail.fields = true;
    forecast.session = (char *)call->operands[0];
    forecast.steps = (uint32_t)steps;
    forecast.until = steps == 0 ? &until : NULL;
    forecast.detail = &detail;

    Kalmand__V1__Request request = KALMAND_REQUEST(FORECAST, forecast, &forecast);
    return pages_print(call, &request, &detail);
}

const struct command command_forecast = {
    .name = "forecast",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "predict ahead from the current estimate",
    .description = "Predicts the states and outputs, and in FIELD_pred what each field will read. "
                   "FIELD_pred_sd includes the measurement noise. The session stays as it is.\n"
                   "A model that counts in samples, such as level, trend or seasonal, moves by one "
                   "sample at each step, whatever --every says.",
    .example = "kalmanctl forecast nile --steps 5\n"
               "kalmanctl forecast boat --until 2024-03-01T12:00 --every 10s",
    .options = {options, estimate_rows_covariance_option},
    .patient = true,
    .run = run,
};
