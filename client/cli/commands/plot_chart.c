/* `plot NAME WHAT`: a field, a state or an output over time. */
#include "plot.h"

#include "describe.h"
#include "lookup.h"
#include "memory.h"
#include "output/progress.h"
#include "output/report.h"
#include "plot/chart.h"
#include "row.h"

#include <stdlib.h>

/* What to draw: an index into the model's fields, or into its quantities. */
struct subject {
    bool is_field;
    size_t index;
};

static int report_unknown(const char *name, const Kalmand__V1__ModelInfo *model)
{
    char *known = NULL;
    for (size_t i = 0; i < model->n_fields; i++) {
        describe_append(&known, ", ", model->fields[i]);
    }
    for (size_t i = 0; i < model->n_quantities; i++) {
        describe_append(&known, ", ", model->quantities[i]->name);
    }
    report_error("the model has no field, state or output '%s'; it has %s", name,
                 known != NULL ? known : "none");
    free(known);
    return EXIT_FAILURE;
}

static int choose_subject(struct subject *subject, const Kalmand__V1__ModelInfo *model,
                          const struct invocation *call)
{
    bool prefer_state = option_given(call, "state");
    const char *name = call->operand_count > 1 ? call->operands[1]
                       : prefer_state          ? ""
                                               : model->signal_field;

    /* Without a name, the first of each kind stands. */
    size_t field = name[0] != '\0' ? lookup_name(model->fields, model->n_fields, name) : 0;
    size_t quantity = name[0] != '\0' ? lookup_quantity(model, name) : 0;

    bool has_field = field < model->n_fields;
    bool has_quantity = quantity < model->n_quantities;
    subject->is_field = has_field && !(prefer_state && has_quantity);
    subject->index = subject->is_field ? field : quantity;
    return has_field || has_quantity ? EXIT_SUCCESS : report_unknown(name, model);
}

/* Under a state, the z-score shown is that of the most surprising field. */
static double largest_z_score(struct row row, size_t field_count)
{
    double largest = NAN;
    for (size_t i = 0; i < field_count; i++) {
        double z = ROW_ENTRY(row, z_scores, field_count, i);
        largest = isnan(largest) || fabs(z) > fabs(largest) ? z : largest;
    }
    return largest;
}

static struct point to_point(struct row row, const Kalmand__V1__ModelInfo *model,
                             struct subject subject)
{
    Kalmand__V1__Status status = row.estimates->statuses[row.index];
    struct point point = {
        .time_ns = row.estimates->times_ns[row.index],
        .outlier = status == KALMAND__V1__STATUS__STATUS_OUTLIER,
    };

    if (subject.is_field) {
        point.estimate = ROW_ENTRY(row, field_means, model->n_fields, subject.index);
        point.deviation = ROW_ENTRY(row, field_deviations, model->n_fields, subject.index);
        point.measured = ROW_ENTRY(row, measurements, model->n_fields, subject.index);
        point.z_score = ROW_ENTRY(row, z_scores, model->n_fields, subject.index);
    } else {
        point.estimate = ROW_ENTRY(row, means, model->n_quantities, subject.index);
        point.deviation = ROW_ENTRY(row, deviations, model->n_quantities, subject.index);
        point.measured = NAN;
        point.z_score = largest_z_score(row, model->n_fields);
    }

    /* The estimate of a revised row belongs to a later time than its sample. */
    if (status == KALMAND__V1__STATUS__STATUS_REVISED) {
        point.estimate = NAN;
    }
    return point;
}

static void gather(struct series *series, struct pages *pages, struct subject subject)
{
    for (const Kalmand__V1__Estimates *estimates; (estimates = pages_next(pages)) != NULL;) {
        for (struct row row = {estimates, 0}; row.index < estimates->n_times_ns; row.index++) {
            if (!row_is_refused(row)) {
                series_add(series, to_point(row, pages->model, subject));
            }
        }
        progress_show("Reading", series->point_count, pages->session->samples);
    }
}

static int draw(const struct invocation *call, const struct series *series,
                const struct pages *pages, struct subject subject)
{
    const Kalmand__V1__ModelInfo *model = pages->model;
    const char *unit = subject.is_field ? "" : model->quantities[subject.index]->unit;
    const char *name =
        subject.is_field ? model->fields[subject.index] : model->quantities[subject.index]->name;

    struct chart chart = {
        .series = series,
        .dates = pages->session->dates,
        .line_name = option_given(call, "smooth") ? "smoothed" : "estimate",
    };
    if (!chart_fit(&chart)) {
        return series->point_count == 0
                   ? plot_report_no_samples(pages->session)
                   : report_error("nothing to plot: the samples say nothing of '%s'", name);
    }
    if (!plot_open_output(call)) {
        return EXIT_FAILURE;
    }

    char *title = unit[0] != '\0' ? memory_printf("%s: %s (%s)", pages->session->name, name, unit)
                                  : memory_printf("%s: %s", pages->session->name, name);
    chart.title = title;
    if (option_given(call, "output")) {
        chart_write_svg(&chart);
    } else {
        chart_write_text(&chart);
    }
    free(title);
    return EXIT_SUCCESS;
}

int plot_chart(struct invocation *call, struct pages *pages)
{
    struct subject subject;
    struct series *series = memory_array(1, sizeof *series);

    int status = choose_subject(&subject, pages->model, call);
    if (status == EXIT_SUCCESS) {
        gather(series, pages, subject);
        status = pages->failed ? EXIT_FAILURE : draw(call, series, pages, subject);
    }

    free(series);
    pages_close(pages);
    return status;
}
