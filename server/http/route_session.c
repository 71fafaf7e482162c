/* /api/session: one session as it is now. */
#include "http/json.h"
#include "http/routes.h"

const Kalmand__V1__ShowResponse *route_named_session(struct exchange *exchange,
                                                     struct upstream *upstream)
{
    const char *name;
    if (!exchange_text(exchange, &name, "name")) {
        return NULL;
    }
    if (name[0] == '\0') {
        exchange_refuse(exchange, MHD_HTTP_BAD_REQUEST, "bad-request",
                        "say which session with ?name=NAME");
        return NULL;
    }

    Kalmand__V1__ShowRequest show = KALMAND__V1__SHOW_REQUEST__INIT;
    show.session = (char *)name;
    const Kalmand__V1__Response *response =
        upstream_call(upstream, UPSTREAM_REQUEST(SHOW, show, &show));
    return response != NULL ? response->show : NULL;
}

static json_t *quantities_json(const Kalmand__V1__ShowResponse *show)
{
    json_t *quantities = json_object();
    for (size_t i = 0; i < show->n_means; i++) {
        json_t *estimate = json_pack("{s: o, s: o}", "mean", json_of_number(show->means[i]), "sd",
                                     json_of_number(show->deviations[i]));
        quantities = json_with(quantities, show->model->quantities[i]->name, estimate);
    }
    return quantities;
}

static json_t *covariance_json(const Kalmand__V1__ShowResponse *show)
{
    size_t axes = show->model->n_axes;
    json_t *rows = json_array();
    for (size_t start = 0; axes > 0 && start + axes <= show->n_covariance; start += axes) {
        json_t *row = json_array();
        for (size_t i = start; i < start + axes; i++) {
            row = json_with_item(row, json_of_number(show->covariance[i]));
        }
        rows = json_with_item(rows, row);
    }
    return rows;
}

static json_t *extras_json(const Kalmand__V1__ShowResponse *show)
{
    json_t *extras = json_object();
    for (size_t i = 0; i < show->n_extras; i++) {
        extras = json_with(extras, show->model->extras[i], json_of_number(show->extras[i]));
    }
    return extras;
}

static void answer(struct exchange *exchange, struct upstream *upstream)
{
    const Kalmand__V1__ShowResponse *show = route_named_session(exchange, upstream);
    if (show == NULL) {
        return;
    }

    /* The message as it is, except that its bare lists of numbers get names and shape. */
    json_t *document = json_of_message(&show->base);
    json_object_del(document, "means");
    json_object_del(document, "deviations");
    document = json_with(document, "quantities", quantities_json(show));
    document = json_with(document, "covariance", covariance_json(show));
    document = json_with(document, "extras", extras_json(show));
    exchange_answer_json(exchange, document);
}

const struct route route_session = {"/api/session", answer, .patience_s = 10};
