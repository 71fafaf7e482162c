#include "show.h"

#include "describe.h"
#include "output/document.h"

#include <math.h>

static json_t *optional_time(const Kalmand__V1__Time *time, bool date)
{
    return time != NULL ? document_time(time->ns, date) : json_null();
}

static json_t *field_json(const Kalmand__V1__FieldHealth *field)
{
    json_t *object = json_object();
    document_set(object, "innovation", document_number(field->innovation));
    document_set(object, "z_score", document_number(field->z_score));
    document_set(object, "bias", document_number(field->bias));
    document_set(object, "skew", document_number(field->skew));
    document_set(object, "kurtosis", document_number(field->kurtosis));
    document_set(object, "ljung_box", document_number(field->ljung_box));
    document_set(object, "ljung_box_p", document_number(field->ljung_box_p));
    document_set(object, "autocorrelation", document_number(field->autocorrelation));
    document_set(object, "half_life", document_number(field->half_life));
    return object;
}

static json_t *channel_json(const Kalmand__V1__ChannelHealth *channel, bool dates)
{
    json_t *fields = json_object();
    for (size_t i = 0; i < channel->n_fields; i++) {
        document_set(fields, channel->fields[i]->name, field_json(channel->fields[i]));
    }

    json_t *object = json_object();
    document_set(object, "verdict", document_text(describe_verdict(channel->verdict).name));
    document_set(object, "samples", json_integer((json_int_t)channel->samples));
    document_set(object, "nis", document_number(channel->nis));
    document_set(object, "nis_low", document_number(channel->nis_low));
    document_set(object, "nis_high", document_number(channel->nis_high));
    document_set(object, "outlier_rate", document_number(channel->outlier_rate));
    document_set(object, "missing_rate", document_number(channel->missing_rate));
    document_set(object, "alarms", json_integer((json_int_t)channel->alarms));
    document_set(object, "last_alarm", optional_time(channel->last_alarm, dates));
    document_set(object, "fields", fields);
    return object;
}

static json_t *health_json(const Kalmand__V1__Health *health, bool dates)
{
    json_t *channels = json_object();
    for (size_t i = 0; i < health->n_channels; i++) {
        document_set(channels, health->channels[i]->name, channel_json(health->channels[i], dates));
    }

    json_t *object = json_object();
    document_set(object, "verdict", document_text(describe_verdict(health->verdict).name));
    document_set(object, "advice", document_text(health->advice));
    document_set(object, "channels", channels);
    return object;
}

static json_t *signal_json(const Kalmand__V1__ShowResponse *show)
{
    const Kalmand__V1__FieldHealth *field = show_signal_field(show);
    json_t *object = json_object();

    document_set(object, "value", json_integer(show->signal));
    document_set(object, "field", document_text(show->model->signal_field));
    document_set(object, "spread", document_number(field != NULL ? field->innovation : NAN));
    document_set(object, "z_score", document_number(field != NULL ? field->z_score : NAN));
    document_set(object, "half_life", document_number(field != NULL ? field->half_life : NAN));
    return object;
}

static void add_session(json_t *document, const Kalmand__V1__SessionInfo *session)
{
    document_set(document, "name", document_text(session->name));
    document_set(document, "model", document_text(session->model));
    document_set(document, "filter", document_text(session->filter));
    document_set(document, "samples", json_integer((json_int_t)session->samples));
    document_set(document, "refused", json_integer((json_int_t)session->refused));
    document_set(document, "time", optional_time(session->clock, session->dates));
    document_set(document, "created", document_time(session->created_ns, true));
    document_set(document, "age_s", document_time(session->age_ns, false));
}

static void add_estimate(json_t *document, const Kalmand__V1__ShowResponse *show)
{
    const Kalmand__V1__ModelInfo *model = show->model;
    json_t *means = json_object();
    json_t *deviations = json_object();
    json_t *units = json_object();
    json_t *extras = json_object();

    for (size_t i = 0; i < model->n_quantities; i++) {
        const Kalmand__V1__Quantity *quantity = model->quantities[i];
        document_set(means, quantity->name, document_number(show->means[i]));
        document_set(deviations, quantity->name, document_number(show->deviations[i]));
        if (quantity->unit[0] != '\0') {
            document_set(units, quantity->name, document_text(quantity->unit));
        }
    }
    for (size_t i = 0; i < show->n_extras; i++) {
        document_set(extras, model->extras[i], document_number(show->extras[i]));
    }

    document_set(document, "state", means);
    document_set(document, "sd", deviations);
    document_set(document, "units", units);
    document_set(document, "axes", document_texts(model->axes, model->n_axes));
    document_set(document, "covariance",
                 document_matrix(show->covariance, model->n_axes, model->n_axes));
    document_set(document, "extras", extras);
}

void show_document(const Kalmand__V1__ShowResponse *show)
{
    json_t *document = json_object();

    add_session(document, show->session);
    document_set(document, "spacing_s", document_time(show->spacing_ns, false));
    document_set(document, "params", describe_params_json(show->model));
    document_set(document, "model_text", document_text(show->model_text));
    add_estimate(document, show);
    if (show->n_landmarks > 0) {
        document_set(document, "landmarks", show_map_json(show));
    }
    if (show->model->signal_field[0] != '\0') {
        document_set(document, "signal", signal_json(show));
    }
    if (show->health != NULL) {
        document_set(document, "health", health_json(show->health, show->session->dates));
    }
    document_print(document);
}
