/* /api/sessions: a page of the list, optionally searched. */
#include <string.h>

#include "base/limits.h"
#include "http/json.h"
#include "http/routes.h"

enum { DEFAULT_LIMIT = 100, MOST_SEARCHED = 20 * LIMIT_LIST_PAGE };

struct listing {
    const char *prefix;
    const char *search;
    size_t limit;

    json_t *sessions;
    size_t searched;
    const char *after; /* the last name dealt with */
    bool ended;        /* no name follows it */
    bool full;         /* a further match follows it */
};

static void take_matches(struct listing *listing, const Kalmand__V1__ListResponse *page)
{
    for (size_t i = 0; i < page->n_sessions; i++) {
        const Kalmand__V1__SessionInfo *session = page->sessions[i];
        if (strcasestr(session->name, listing->search) != NULL) {
            if (json_array_size(listing->sessions) == listing->limit) {
                listing->full = true;
                return;
            }
            listing->sessions = json_with_item(listing->sessions, json_of_message(&session->base));
        }
        listing->after = session->name;
        listing->searched++;
    }
    listing->ended = page->next[0] == '\0';
}

/* The wire protocol selects only by prefix, so a search reads the list, a bounded part at a time.
 */
static bool gather(struct listing *listing, struct upstream *upstream)
{
    Kalmand__V1__ListRequest list = KALMAND__V1__LIST_REQUEST__INIT;
    list.prefix = (char *)listing->prefix;
    list.limit = listing->search[0] == '\0' ? (uint32_t)listing->limit + 1 : LIMIT_LIST_PAGE;

    while (!listing->ended && !listing->full && listing->searched < MOST_SEARCHED) {
        list.after = (char *)listing->after;
        const Kalmand__V1__Response *response =
            upstream_call(upstream, UPSTREAM_REQUEST(LIST, list, &list));
        if (response == NULL) {
            return false;
        }
        take_matches(listing, response->list);
    }
    return true;
}

static void answer(struct exchange *exchange, struct upstream *upstream)
{
    struct listing listing = {.limit = DEFAULT_LIMIT};
    if (!exchange_text(exchange, &listing.prefix, "prefix") ||
        !exchange_text(exchange, &listing.search, "search") ||
        !exchange_text(exchange, &listing.after, "after") ||
        !exchange_count(exchange, &listing.limit, "limit", LIMIT_LIST_PAGE)) {
        return;
    }

    listing.sessions = json_array();
    if (!gather(&listing, upstream)) {
        json_decref(listing.sessions);
        return;
    }
    exchange_answer_json(exchange, json_pack("{s: o, s: s?}", "sessions", listing.sessions, "next",
                                             listing.ended ? NULL : listing.after));
}

const struct route route_sessions = {"/api/sessions", answer, .patience_s = 10};
