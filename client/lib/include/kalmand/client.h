/* The kalmand client: connect, open a session, push samples, read estimates.
 *
 * Calls block. A client and its sessions belong to one thread at a time, and clients share nothing.
 * Each sample is applied exactly once: the client keeps it until the server has it on disk, and
 * reconnects and resends by itself. Every `err` may be NULL. <kalmand/requests.h> has the rest of
 * the protocol. */
#ifndef KALMAND_CLIENT_H
#define KALMAND_CLIENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KALMAND_DEFAULT_ADDRESS "127.0.0.1:7654"

/* ---- Errors ---- */

enum kalmand_code {
    KALMAND_OK = 0,

    /* From the server, with the numbers and meanings of the schema's ErrorCode. */
    KALMAND_BAD_FRAME = 1,
    KALMAND_BAD_REQUEST = 2,
    KALMAND_BAD_MODEL = 3,
    KALMAND_BAD_SHAPE = 4,
    KALMAND_NO_SESSION = 5,
    KALMAND_MODEL_MISMATCH = 6,
    KALMAND_SEQUENCE_GAP = 7,
    KALMAND_LIMIT = 8,
    KALMAND_UNAVAILABLE = 9,
    KALMAND_NOT_DURABLE = 10,
    KALMAND_DAMAGED = 11,
    KALMAND_UNSUPPORTED = 12,
    KALMAND_NO_RESULT = 13,
    KALMAND_UNAUTHENTICATED = 14,
    KALMAND_FORBIDDEN = 15,
    KALMAND_SESSION_EXISTS = 16,

    /* From this library. */
    KALMAND_BAD_ARGUMENT = 1000,
    KALMAND_NO_MEMORY = 1001,
    KALMAND_NO_SERVER = 1002,    /* nothing listens at the address */
    KALMAND_UNREACHABLE = 1003,  /* the host is unknown, or there is no way to it */
    KALMAND_DISCONNECTED = 1004, /* the request may or may not have been carried out */
    KALMAND_TIMEOUT = 1005,      /* likewise */
    KALMAND_BAD_REPLY = 1006,    /* the peer does not follow the protocol */
    KALMAND_DEFERRED = 1007,     /* the samples go out with a later call: do not push them again */
    KALMAND_BACKLOG_FULL = 1008, /* too much is deferred already; the samples were not taken */
    KALMAND_TLS_FAILED = 1009,   /* the server does not speak TLS, or not in a way that we do */
    KALMAND_UNTRUSTED = 1010,    /* the server's certificate does not pass */
};

struct kalmand_error {
    enum kalmand_code code;
    bool retryable;        /* the same call may succeed later */
    uint32_t line, column; /* of a fault in model text, from 1; otherwise 0 */
    uint64_t request_id;   /* of the request that failed, or 0 */
    char message[1024];
};

/* ---- Connections ---- */

#define KALMAND_FOREVER (-1)

/* A field left at zero takes its default. Start from KALMAND_OPTIONS, whose `size` lets later
 * versions add fields. */
struct kalmand_options {
    size_t size;
    const char *address;  /* [tls://]HOST[:PORT], with IPv6 in brackets; KALMAND_DEFAULT_ADDRESS */
    const char *source;   /* who is sending, up to 64 bytes; random */
    int timeout_ms;       /* longest silence of a server that owes a reply; 30,000 */
    int retry_ms;         /* how long a call keeps reconnecting; 30,000 */
    bool early;           /* have pushes answered before their samples are on disk */
    bool dates;           /* sample times count from the Unix epoch */
    size_t backlog_bytes; /* most memory for samples that are not yet on disk; 32 MiB */
    const char *token;    /* presented on every connection; none */
    const char *tls_ca;   /* a PEM file of the authorities to trust; the system's */
};

#define KALMAND_OPTIONS(...)                                                                       \
    {                                                                                              \
        .size = sizeof(struct kalmand_options), __VA_ARGS__                                        \
    }

struct kalmand_client;

/* Tries once; NULL on failure. `options` may be NULL, and is not kept. */
struct kalmand_client *kalmand_connect(const struct kalmand_options *options,
                                       struct kalmand_error *err);

/* Whether a token sent to this address could be read on its way: the address lacks tls://, and its
 * host is beyond loopback. Looks the host up, and connects to nothing. */
bool kalmand_address_is_exposed(const char *address);

/* Waits until every sample pushed so far is on the server's disk. */
enum kalmand_code kalmand_flush(struct kalmand_client *client, struct kalmand_error *err);

/* Frees the client and its sessions at once. Flush first if pushes were early or deferred. */
void kalmand_close(struct kalmand_client *client);

/* ---- Sessions ---- */

struct kalmand_session;

/* Creates the session or resumes it; NULL on failure. `model` is a preset's name or model text,
 * or NULL to resume only. The client owns the handle, and has one for each name. */
struct kalmand_session *kalmand_open(struct kalmand_client *client, const char *name,
                                     const char *model, struct kalmand_error *err);

/* The model's lists of names, which give the order of values in samples and estimates. */
enum kalmand_list {
    KALMAND_QUANTITIES, /* states, then outputs */
    KALMAND_FIELDS,     /* what is measured, over all channels */
    KALMAND_CHANNELS,
};

/* NULL beyond the end of the list. The name lasts until the session is opened again. */
const char *kalmand_name(const struct kalmand_session *session, enum kalmand_list list,
                         size_t index);

/* -1 if the list has no such name. */
int kalmand_index(const struct kalmand_session *session, enum kalmand_list list, const char *name);

/* ---- Samples and estimates ---- */

/* With the numbers and meanings of the schema's Status. */
enum kalmand_status {
    KALMAND_STATUS_OK = 1,
    KALMAND_STATUS_PREDICTED = 2,
    KALMAND_STATUS_OUTLIER = 3,
    KALMAND_STATUS_REVISED = 4,
    KALMAND_STATUS_LATE = 5,
    KALMAND_STATUS_INVALID = 6,
    KALMAND_STATUS_FAILED = 7,
    KALMAND_STATUS_DUPLICATE = 8,
};

/* "ok", "predicted" and so on; "unknown" for a status that is newer than this library. */
const char *kalmand_status_name(enum kalmand_status status);

/* The answer to one sample. NaN marks what is not defined. */
struct kalmand_estimate {
    int64_t time_ns;
    enum kalmand_status status;
    const char *reason;                   /* why the sample was refused, or "" */
    const double *means, *deviations;     /* by KALMAND_QUANTITIES */
    const double *innovations, *z_scores; /* by KALMAND_FIELDS */
    double nis, loglik;
    int signal; /* -1, 0 or 1 */
    bool alarm; /* the change alarm went off here */
};

/* As a time: let the server stamp the sample on arrival. */
#define KALMAND_NOW INT64_MIN

/* Pushes one sample to a model of one channel: its fields, then its givens, with NaN for a missing
 * one. NULL on failure; a sample that the filter refuses is no failure, and shows in `status`.
 * The estimate lasts until the next push or kalmand_estimate_at on this session. */
const struct kalmand_estimate *kalmand_push(struct kalmand_session *session, int64_t time_ns,
                                            const double *values, size_t value_count,
                                            struct kalmand_error *err);

/* Start from KALMAND_BATCH. */
struct kalmand_batch {
    size_t size;
    bool jump;                /* the clock really jumped: take the first time as it is */
    size_t count;             /* of samples */
    const int64_t *times_ns;  /* one for each sample, or NULL to stamp them on arrival */
    const uint32_t *channels; /* one for each sample, or NULL for a model of one channel */
    const double *values;     /* sample by sample */
    size_t value_count;
};

#define KALMAND_BATCH(...)                                                                         \
    {                                                                                              \
        .size = sizeof(struct kalmand_batch), __VA_ARGS__                                          \
    }

/* Pushes up to 4 MiB of samples in one request. */
enum kalmand_code kalmand_push_batch(struct kalmand_session *session,
                                     const struct kalmand_batch *batch, struct kalmand_error *err);

/* The answer to a sample of the session's latest push; NULL beyond the last. */
const struct kalmand_estimate *kalmand_estimate_at(struct kalmand_session *session, size_t index);

#ifdef __cplusplus
}
#endif

#endif
