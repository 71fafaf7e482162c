/* A read-only connection to a store's file, for one thread at a time. It sees what is committed,
 * and never waits for the writer. What a call returns is valid until the next call. */
#ifndef STORAGE_READER_H
#define STORAGE_READER_H

#include "store.h"

struct store_reader;

enum store_result {
    STORE_FOUND,
    STORE_MISSING,
    STORE_DAMAGED, /* it is there, but fails its checksum */
    STORE_FAILED,  /* see store_reader_message */
};

struct store_reader *store_reader_open(const char *path, char message[STORE_MESSAGE_BYTES]);
void store_reader_close(struct store_reader *reader);
const char *store_reader_message(const struct store_reader *reader);

/* By name, or by id if that is NULL. A damaged session is filled in without its snapshot, and also
 * without its model's text if that is what is damaged. */
enum store_result store_read_session(struct store_reader *reader, struct store_session *session,
                                     const char *name, int64_t id);

bool store_count_sessions(struct store_reader *reader, uint64_t *count);

/* Sessions in the byte order of their names, without snapshots or model texts. */
bool store_list(struct store_reader *reader, const char *prefix, const char *after, size_t limit,
                void (*visit)(void *context, const struct store_session *session), void *context);

/* The stretch that starts at this sample. */
enum store_result store_read_stretch(struct store_reader *reader, struct store_stretch *stretch,
                                     int64_t session, uint64_t first_sample);

/* Where to start replaying to reach `sample` or the first sample at or after `time_ns`, whichever
 * is later: the first sample of a key stretch. If history starts later than that, its start. */
enum store_result store_find_key(struct store_reader *reader, uint64_t *first_sample,
                                 int64_t session, uint64_t sample, int64_t time_ns);

/* The number of samples up to the end of the last stretch that has one at or before this time. */
enum store_result store_find_end(struct store_reader *reader, uint64_t *end, int64_t session,
                                 int64_t time_ns);

struct store_replay {
    void *context;

    /* Returning false stops the replay. */
    bool (*entry)(void *context, uint64_t ticket, int64_t session, uint64_t first_sample,
                  struct store_bytes entry);

    /* This session has lost an entry. 0 means that it is not known which sessions have. */
    bool (*damage)(void *context, uint64_t ticket, int64_t session, uint64_t first_sample);
};

/* Goes through the journal in order. The callbacks may use the reader. */
bool store_replay(struct store_reader *reader, const struct store_replay *replay);

#endif
