#include "output/rows.h"
#include "pages.h"
#include "row.h"

#include <stdlib.h>

enum { DEFAULT_STEPS = 100, DEFAULT_SEED = 1 };

static const struct option_spec options[] = {
    {.name = "steps", .value = "N", .help = "how many steps; 100 by default"},
    {.name = "every",
     .value = "DURATION",
     .help = "the length of a step; else the model's unit of time"},
    {.name = "seed", .value = "N", .help = "the same seed gives the same samples; 1 by default"},
    {.name = "given",
     .value = "NAME=FORMULA",
     .help = "a given's value, from t (the time), noise (standard normal) and walk (the sum of the "
             "noise so far); may be repeated",
     .repeats = true},
    {0},
};

static struct rows *begin_rows(const Kalmand__V1__ModelInfo *model, enum format format)
{
    struct rows *rows = rows_begin(format);

    rows_columns(rows, model->n_channels > 1 ? "time channel" : "time");
    for (size_t i = 0; i < model->n_fields; i++) {
        rows_column(rows, "%s", model->fields[i]);
    }
    for (size_t i = 0; i < model->n_givens; i++) {
        rows_column(rows, "%s", model->givens[i]);
    }
    for (size_t i = 0; i < model->n_quantities; i++) {
        rows_column(rows, "true_%s", model->quantities[i]->name);
    }
    return rows;
}

static void write_row(struct rows *rows, const Kalmand__V1__ModelInfo *model, struct row row)
{
    rows_time(rows, row.estimates->times_ns[row.index], false);
    if (model->n_channels > 1) {
        rows_text(rows, model->channels[row.estimates->channels[row.index]]->name);
    }
    row_write_samples(rows, model, row);
    for (size_t i = 0; i < model->n_quantities; i++) {
        rows_number(rows, ROW_ENTRY(row, means, model->n_quantities, i));
    }
}

static int print_samples(struct invocation *call, const struct model_source *source,
                         Kalmand__V1__SimulateRequest *simulate)
{
    Kalmand__V1__Request request = KALMAND_REQUEST(SIMULATE, simulate, simulate);
    struct pages pages;
    if (!pages_open(&pages, call, &request, source)) {
        return EXIT_FAILURE;
    }
    model_source_warn(pages.model);

    struct rows *rows = begin_rows(pages.model, call->format);
    for (const Kalmand__V1__Estimates *estimates; (estimates = pages_next(&pages)) != NULL;) {
        for (size_t i = 0; i < estimates->n_times_ns; i++) {
            write_row(rows, pages.model, (struct row){estimates, i});
        }
    }
    rows_end(rows);
    return pages_close(&pages);
}

static int simulate_model(struct invocation *call, struct model_source *source)
{
    Kalmand__V1__SimulateRequest simulate = KALMAND__V1__SIMULATE_REQUEST__INIT;
    simulate.model = &source->message;
    simulate.seed = DEFAULT_SEED;

    uint64_t steps = DEFAULT_STEPS;
    struct settings givens;
    if (!option_count(&steps, call, "steps", 1, UINT32_MAX) ||
        !option_count(&simulate.seed, call, "seed", 0, UINT64_MAX) ||
        !option_duration(&simulate.every_ns, call, "every") ||
        !settings_parse(&givens, call, "given")) {
        return EXIT_USAGE;
    }
    simulate.steps = (uint32_t)steps;
    simulate.givens = givens.items;
    simulate.n_givens = givens.count;

    int status = print_samples(call, source, &simulate);
    settings_free(&givens);
    return status;
}

static int run(struct invocation *call)
{
    return model_source_use(call, call->operands[0], simulate_model);
}

const struct command command_simulate = {
    .name = "simulate",
    .operands = "MODEL",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "make up samples that follow a model",
    .description = "Draws a path and noisy samples of it from the model, one for each channel at "
                   "each step. The rows are ready for 'feed', and the true_NAME columns hold the "
                   "truth to compare the estimates with.",
    .example = "kalmanctl simulate cv2d --steps 500 --every 100ms > track.csv\n"
               "kalmanctl simulate pairs --given 'x=50 + walk/2'",
    .options = {options, model_source_options},
    .patient = true,
    .run = run,
};
