/* /api/history: a session's latest rows. The loop recomputes them, which may take long. */
#include <stdatomic.h>

#include "http/columns.h"
#include "http/routes.h"

enum { DEFAULT_ROWS = 500, MOST_ROWS = 10000, MOST_VALUES = 500000, MOST_AT_ONCE = 8 };

/* Like the memory and processor time that it bounds, this is shared by the whole process. */
static atomic_int in_progress;

static bool collect(struct buffer *pages, struct upstream *upstream, char *name, size_t rows)
{
    Kalmand__V1__Detail detail = KALMAND__V1__DETAIL__INIT;
    detail.means = detail.deviations = detail.diagnostics = detail.samples = detail.fields = true;

    Kalmand__V1__HistoryRequest history = KALMAND__V1__HISTORY_REQUEST__INIT;
    history.session = name;
    history.last = rows;
    history.detail = &detail;

    const Kalmand__V1__Response *response =
        upstream_call(upstream, UPSTREAM_REQUEST(HISTORY, history, &history));
    for (; response != NULL; response = upstream_next(upstream)) {
        if (!buffer_append(pages, response->page, sizeof *response->page)) {
            return exchange_refuse_memory(upstream->exchange);
        }
        if (!response->more) {
            return true;
        }
    }
    return false;
}

static void answer_rows(struct exchange *exchange, struct upstream *upstream, char *name,
                        size_t rows)
{
    struct buffer pages = {0};
    if (collect(&pages, upstream, name, rows)) {
        exchange_answer_json(exchange, columns_json((const Kalmand__V1__Page *)pages.bytes,
                                                    pages.size / sizeof(Kalmand__V1__Page)));
    }
    buffer_free(&pages);
}

static void answer(struct exchange *exchange, struct upstream *upstream)
{
    size_t rows = DEFAULT_ROWS;
    if (!exchange_count(exchange, &rows, "last", MOST_ROWS)) {
        return;
    }

    upstream_follow_client(upstream);
    const Kalmand__V1__ShowResponse *show = route_named_session(exchange, upstream);
    if (show == NULL) {
        return;
    }
    size_t fitting = MOST_VALUES / columns_count(show->model);

    if (atomic_fetch_add(&in_progress, 1) < MOST_AT_ONCE) {
        answer_rows(exchange, upstream, show->session->name, rows < fitting ? rows : fitting);
    } else {
        exchange_refuse(exchange, MHD_HTTP_SERVICE_UNAVAILABLE, "limit",
                        "the server is at its limit of %d history requests at once; try again",
                        MOST_AT_ONCE);
    }
    atomic_fetch_sub(&in_progress, 1);
}

const struct route route_history = {"/api/history", answer, .patience_s = 60};
