#include "show.h"

#include "describe.h"
#include "output/number.h"
#include "output/rows.h"
#include "output/time_text.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

static bool has_units(const Kalmand__V1__ModelInfo *model)
{
    for (size_t i = 0; i < model->n_quantities; i++) {
        if (model->quantities[i]->unit[0] != '\0') {
            return true;
        }
    }
    return false;
}

void show_quantities(const Kalmand__V1__ShowResponse *show, enum format format)
{
    const Kalmand__V1__ModelInfo *model = show->model;
    bool with_units = format != FORMAT_TABLE || has_units(model);
    struct rows *rows = rows_begin(format);

    rows_columns(rows, with_units ? "name value sd unit" : "name value sd");
    for (size_t i = 0; i < model->n_quantities; i++) {
        rows_text(rows, model->quantities[i]->name);
        rows_with_deviation(rows, show->means[i], show->deviations[i]);
        if (with_units) {
            rows_text(rows, model->quantities[i]->unit);
        }
    }
    rows_end(rows);
}

void show_covariance(const Kalmand__V1__ShowResponse *show, enum format format)
{
    size_t n = show->model->n_axes;
    struct rows *rows = rows_begin(format);

    rows_column(rows, "covariance");
    for (size_t j = 0; j < n; j++) {
        rows_column(rows, "%s", show->model->axes[j]);
    }
    for (size_t i = 0; i < n; i++) {
        rows_text(rows, show->model->axes[i]);
        for (size_t j = 0; j < n; j++) {
            rows_number(rows, show->covariance[i * n + j]);
        }
    }
    rows_end(rows);
}

static void print_samples(const Kalmand__V1__SessionInfo *session)
{
    char age[TIME_TEXT_SIZE];
    time_text_duration(age, session->age_ns);

    if (session->refused > 0) {
        output_entry("Samples", "%" PRIu64 ", and %" PRIu64 " refused", session->samples,
                     session->refused);
    } else {
        output_entry("Samples", "%" PRIu64, session->samples);
    }

    if (session->clock != NULL) {
        char clock[TIME_TEXT_SIZE];
        time_text(clock, session->clock->ns, session->dates);
        output_entry("Time", "%s, updated %s ago", clock, age);
    } else {
        output_entry("Time", "none yet");
    }
}

static void print_summary(const Kalmand__V1__ShowResponse *show)
{
    const Kalmand__V1__SessionInfo *session = show->session;

    output_label("Session");
    output_styled_text(session->name, STYLE_BOLD);
    output_string("\n");
    output_entry("Model", "%s, with the %s filter",
                 session->model[0] != '\0' ? session->model : "unnamed", session->filter);
    describe_params(show->model);
    print_samples(session);

    for (size_t i = 0; i < show->n_extras; i++) {
        char value[NUMBER_TEXT_SIZE];
        number_rounded(value, show->extras[i], NUMBER_USUAL_DIGITS);
        output_entry(i == 0 ? "Filter" : "", "%s %s", show->model->extras[i],
                     value[0] != '\0' ? value : "not known yet");
    }
}

static void print_figure(const char *label, double value, const char *unit)
{
    char text[NUMBER_TEXT_SIZE];
    number_rounded(text, value, NUMBER_ROUGH_DIGITS);
    output_entry(label, "%s%s", isnan(value) ? "none" : text, isnan(value) ? "" : unit);
}

static void print_signal(const Kalmand__V1__ShowResponse *show)
{
    const char *name = show->model->signal_field;
    const Kalmand__V1__FieldHealth *field = show_signal_field(show);

    output_string("\n");
    if (field != NULL) {
        print_figure("Spread", field->innovation, "");
        print_figure("Z-score", field->z_score, "");
        print_figure("Half-life", field->half_life, " samples");
    }
    if (show->signal == 0) {
        output_entry("Signal", "0");
    } else {
        output_entry("Signal", "%+d: %s is %s than expected", show->signal, name,
                     show->signal > 0 ? "lower" : "higher");
    }
}

static void write_share(struct rows *rows, double share)
{
    char text[NUMBER_TEXT_SIZE] = "";
    if (share >= 0 && share <= 1) {
        snprintf(text, sizeof text, "%.1f%%", 100 * share);
    }
    rows_numeral(rows, text);
}

static void write_channel(struct rows *rows, const Kalmand__V1__ChannelHealth *channel)
{
    struct verdict_look verdict = describe_verdict(channel->verdict);
    char band[2 * NUMBER_TEXT_SIZE] = "";
    if (channel->samples > 0 && isfinite(channel->nis_low + channel->nis_high)) {
        snprintf(band, sizeof band, "%.2f to %.2f", channel->nis_low, channel->nis_high);
    }

    rows_text(rows, channel->name);
    rows_styled_text(rows, verdict.name, verdict.style);
    rows_score(rows, channel->nis);
    rows_text(rows, band);
    write_share(rows, channel->outlier_rate);
    write_share(rows, channel->missing_rate);
    rows_integer(rows, (int64_t)channel->alarms);
}

static void write_field(struct rows *rows, const Kalmand__V1__FieldHealth *field)
{
    rows_text(rows, field->name);
    rows_score(rows, field->bias);
    rows_score(rows, field->skew);
    rows_score(rows, field->kurtosis);
    rows_score(rows, field->autocorrelation);
    rows_score(rows, field->ljung_box);
    rows_score(rows, field->ljung_box_p);
}

static void print_statistics(const Kalmand__V1__Health *health)
{
    output_string("\n");
    struct rows *rows = rows_begin(FORMAT_TABLE);
    rows_columns(rows, "channel verdict nis expected outliers missing alarms");
    for (size_t i = 0; i < health->n_channels; i++) {
        write_channel(rows, health->channels[i]);
    }
    rows_end(rows);

    output_string("\n");
    rows = rows_begin(FORMAT_TABLE);
    rows_columns(rows, "field bias skew kurtosis lag-1 Ljung-Box p");
    for (size_t i = 0; i < health->n_channels; i++) {
        for (size_t j = 0; j < health->channels[i]->n_fields; j++) {
            write_field(rows, health->channels[i]->fields[j]);
        }
    }
    rows_end(rows);
}

static void print_health(const Kalmand__V1__Health *health, bool dates)
{
    struct verdict_look verdict = describe_verdict(health->verdict);
    uint64_t samples = 0;

    output_string("\n");
    output_label("Health");
    output_styled_text(verdict.name, verdict.style);
    output_string("\n");
    if (health->advice[0] != '\0') {
        output_entry("", "%s", health->advice);
    }

    for (size_t i = 0; i < health->n_channels; i++) {
        const Kalmand__V1__ChannelHealth *channel = health->channels[i];
        samples += channel->samples;
        if (channel->last_alarm != NULL) {
            char time[TIME_TEXT_SIZE];
            time_text(time, channel->last_alarm->ns, dates);
            output_entry("Last alarm", "at %s, on channel %s", time, channel->name);
        }
    }
    if (samples > 0) {
        print_statistics(health);
    }
}

void show_screen(const Kalmand__V1__ShowResponse *show, bool with_covariance)
{
    print_summary(show);
    output_string("\n");
    show_quantities(show, FORMAT_TABLE);

    if (with_covariance) {
        output_string("\n");
        show_covariance(show, FORMAT_TABLE);
    }
    if (show->n_landmarks > 0) {
        output_string("\n");
        show_map(show, FORMAT_TABLE);
    }
    if (show->model->signal_field[0] != '\0') {
        print_signal(show);
    }
    if (show->health != NULL) {
        print_health(show->health, show->session->dates);
    }
}
