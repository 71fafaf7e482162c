/* A run of consecutive samples, sorted into one push for each session. It remembers the order in
 * which they came, so that their answers can be printed in that order. */
#ifndef KALMANCTL_FEED_BLOCK_H
#define KALMANCTL_FEED_BLOCK_H

#include "feed_sessions.h"
#include "input/samples.h"

struct feed_entry {
    int64_t time_ns;
    uint32_t channel;
    const char *file;
    uint64_t line;

    struct feed_push *push;
    size_t row;              /* its place in that push */
    struct feed_entry *next; /* of that push */
};

struct feed_push {
    struct feed_session *session;
    struct feed_entry *first, *last;
    size_t count;

    uint64_t id;                     /* once it is sent */
    Kalmand__V1__Response *response; /* once it is answered; the block frees it */
};

struct feed_block {
    const struct schema *schema;
    struct feed_entry *entries;
    size_t count;
    struct feed_push *pushes;
    size_t push_count;

    double *values; /* `stride` for each entry */
    size_t stride;
};

/* Makes room for `capacity` samples, and the caller adds no more. Borrows the schema. */
void feed_block_init(struct feed_block *block, const struct schema *schema, size_t capacity);
void feed_block_clear(struct feed_block *block);
void feed_block_free(struct feed_block *block);

/* One block gathers at a time: write out all its pushes before adding to another. */
void feed_block_add(struct feed_block *block, struct feed_session *session,
                    const struct sample *sample);

/* Ends the push, and writes its samples to the request's columns, which must have room. */
void feed_block_write(Kalmand__V1__PushRequest *request, const struct feed_block *block,
                      const struct feed_push *push);

/* NULL beyond the push's last. */
const struct feed_entry *feed_block_entry(const struct feed_push *push, size_t row);

#endif
