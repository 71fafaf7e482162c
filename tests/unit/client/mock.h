/* A small stand-in for the daemon, on loopback and in a thread, that fails when told to.
 *
 * It follows the schema's rules for sequence numbers. Every model has one field and one quantity,
 * the sum of the samples so far, so a sample that is lost or applied twice shows in the estimate.
 * It writes each reply before it reads on, which is the harshest back-pressure there is. */
#ifndef TESTS_MOCK_H
#define TESTS_MOCK_H

#include <kalmand/requests.h>

enum mock_fault {
    MOCK_NONE,
    MOCK_HANG_UP_BEFORE, /* without applying the request */
    MOCK_HANG_UP_AFTER,  /* having applied it, without a reply */
    MOCK_CRASH,          /* forget all that is not durable, and hang up */
    MOCK_UNAVAILABLE,    /* a retryable error */
    MOCK_REJECT,         /* a final error */
    MOCK_FORGET,         /* all sessions are deleted first */
    MOCK_SILENCE,
    MOCK_GARBAGE,
    MOCK_WRONG_KIND,
};

struct mock_totals {
    double sum, durable_sum;
};

struct mock;

/* `host` is a loopback address. NULL if this machine does not have it. */
struct mock *mock_start(const char *host);
void mock_stop(struct mock *mock);

int mock_port(const struct mock *mock);

/* The next request but `skipped`, opens aside, meets the fault, and so do `times` in all. */
void mock_plan(struct mock *mock, enum mock_fault fault, int skipped, int times);

/* From now on, about one request in `rarity` meets a fault that a client can recover from. */
void mock_plan_chaos(struct mock *mock, unsigned seed, unsigned rarity);

/* While down, it hangs up on every request. */
void mock_set_down(struct mock *mock, bool down);

/* From now on a connection must start with this token, which is borrowed. */
void mock_require_token(struct mock *mock, const char *token);

struct mock_totals mock_totals(struct mock *mock, const char *session);
int mock_connections(struct mock *mock);

#endif
