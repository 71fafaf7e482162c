#include "describe.h"
#include "output/report.h"
#include "output/rows.h"
#include "output/time_text.h"
#include "server.h"

#include <stdlib.h>

static struct rows *begin_rows(enum format format)
{
    struct rows *rows = rows_begin(format);
    rows_columns(rows, "name model filter samples refused time");
    rows_columns(rows, format == FORMAT_TABLE ? "age verdict" : "age_s verdict");
    return rows;
}

static void write_session(struct rows *rows, const Kalmand__V1__SessionInfo *session,
                          enum format format)
{
    rows_text(rows, session->name);
    rows_text(rows, session->model);
    rows_text(rows, session->filter);
    rows_integer(rows, (int64_t)session->samples);
    rows_integer(rows, (int64_t)session->refused);

    if (session->clock != NULL) {
        rows_time(rows, session->clock->ns, session->dates);
    } else {
        rows_blank(rows);
    }
    if (format == FORMAT_TABLE) {
        char age[TIME_TEXT_SIZE];
        time_text_duration(age, session->age_ns);
        rows_text(rows, age);
    } else {
        rows_time(rows, session->age_ns, false);
    }

    struct verdict_look verdict = session->damaged ? (struct verdict_look){"damaged", STYLE_RED}
                                                   : describe_verdict(session->verdict);
    rows_styled_text(rows, verdict.name, verdict.style);
}

/* The first page if `after` is empty. */
static Kalmand__V1__Response *fetch_page(struct invocation *call, char *after)
{
    Kalmand__V1__ListRequest list = KALMAND__V1__LIST_REQUEST__INIT;
    list.prefix = call->operand_count > 0 ? (char *)call->operands[0] : "";
    list.after = after;

    Kalmand__V1__Request request = KALMAND_REQUEST(LIST, list, &list);
    return server_call(call, &request);
}

static int print_pages(struct invocation *call, Kalmand__V1__Response *page)
{
    struct rows *rows = begin_rows(call->format);
    bool complete = false;

    while (page != NULL) {
        for (size_t i = 0; i < page->list->n_sessions; i++) {
            write_session(rows, page->list->sessions[i], call->format);
        }
        complete = page->list->next[0] == '\0';
        Kalmand__V1__Response *next = complete ? NULL : fetch_page(call, page->list->next);
        kalmand_response_free(page);
        page = next;
    }
    rows_end(rows);
    return complete ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(struct invocation *call)
{
    Kalmand__V1__Response *page = fetch_page(call, "");
    if (page == NULL) {
        return EXIT_FAILURE;
    }
    if (page->list->n_sessions > 0 || page->list->next[0] != '\0' || call->format != FORMAT_TABLE) {
        return print_pages(call, page);
    }

    if (call->operand_count > 0) {
        report_note("No session's name starts with '%s'.", call->operands[0]);
    } else {
        report_note("No sessions yet. Start one with 'kalmanctl create NAME MODEL'.");
    }
    kalmand_response_free(page);
    return EXIT_SUCCESS;
}

const struct command command_list = {
    .name = "list",
    .operands = "[PREFIX]",
    .max_operands = 1,
    .summary = "list the sessions and their health",
    .description = "Lists the sessions, or those whose names start with PREFIX. The time is that "
                   "of the estimate, and the age is how long ago the session last changed.",
    .example = "kalmanctl list bus/",
    .run = run,
};
