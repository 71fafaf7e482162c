#include "plot.h"

#include "output/report.h"
#include "range.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct option_spec options[] = {
    {.name = "output", .value = "FILE.svg", .help = "write a picture; - is standard output"},
    {.name = "smooth", .help = "draw the smoothed estimate"},
    {.name = "state", .help = "where a field and a state share the name, draw the state"},
    {0},
};

int plot_report_no_samples(const Kalmand__V1__SessionInfo *session)
{
    return report_error("nothing to plot: '%s' has no samples %s", session->name,
                        session->samples > 0 ? "in that range" : "yet");
}

bool plot_open_output(const struct invocation *call)
{
    const char *path = option_text(call, "output");
    return path == NULL || strcmp(path, "-") == 0 || output_redirect(path);
}

static int plot_answer(struct invocation *call, const Kalmand__V1__Request *request)
{
    struct pages pages;
    if (!pages_open(&pages, call, request, NULL)) {
        return EXIT_FAILURE;
    }
    return plot_map_is_wanted(call, pages.model) ? plot_map(call, &pages)
                                                 : plot_chart(call, &pages);
}

static int plot_range(struct invocation *call, Kalmand__V1__Range *range, uint64_t last)
{
    Kalmand__V1__Detail detail = KALMAND__V1__DETAIL__INIT;
    detail.means = detail.deviations = detail.diagnostics = detail.samples = detail.fields = true;

    Kalmand__V1__HistoryRequest history = KALMAND__V1__HISTORY_REQUEST__INIT;
    Kalmand__V1__SmoothRequest smooth = KALMAND__V1__SMOOTH_REQUEST__INIT;
    history.session = smooth.session = (char *)call->operands[0];
    history.range = smooth.range = range;
    history.detail = smooth.detail = &detail;
    history.last = last;

    Kalmand__V1__Request filtered = KALMAND_REQUEST(HISTORY, history, &history);
    Kalmand__V1__Request smoothed = KALMAND_REQUEST(SMOOTH, smooth, &smooth);
    return plot_answer(call, option_given(call, "smooth") ? &smoothed : &filtered);
}

static bool names_another_format(const char *path)
{
    const char *extension = strrchr(path, '.');
    return extension != NULL && strchr(extension, '/') == NULL &&
           strcasecmp(extension, ".svg") != 0;
}

static int run(struct invocation *call)
{
    const char *path = option_text(call, "output");
    uint64_t last = 0;

    if (path != NULL && names_another_format(path)) {
        return invocation_misuse(call, "--output writes SVG, so '%s' should end in .svg", path);
    }
    if (option_given(call, "smooth") && option_given(call, "last")) {
        return invocation_misuse(call, "--smooth goes with --from, not with --last");
    }
    if (!option_count(&last, call, "last", 1, INT64_MAX)) {
        return EXIT_USAGE;
    }
    struct range range;
    int status = range_parse(&range, call);
    return status == EXIT_SUCCESS ? plot_range(call, &range.message, last) : status;
}

const struct command command_plot = {
    .name = "plot",
    .operands = "NAME [WHAT]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "draw the estimate, in the terminal or as SVG",
    .description = "Draws the estimate with a band of two standard deviations, over the "
                   "measurements. The z-scores go beneath: with a right model they look like "
                   "noise and rarely pass 3.\n"
                   "WHAT is a field, a state or an output. By default it is the first field, or "
                   "the one that drives the signal.\n"
                   "`map` draws the path of the states x and y, with any landmarks and their error "
                   "ellipses. It is the default for slam and msckf.",
    .example = "kalmanctl plot nile\n"
               "kalmanctl plot prices beta --from 2008-01-01 --output beta.svg",
    .options = {options, range_options, range_last_option},
    .patient = true,
    .run = run,
};
