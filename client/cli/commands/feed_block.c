#include "feed_block.h"

#include "memory.h"

#include <stdlib.h>
#include <string.h>

void feed_block_init(struct feed_block *block, const struct schema *schema, size_t capacity)
{
    size_t stride = schema_widest_channel(schema);
    *block = (struct feed_block){
        .schema = schema,
        .entries = memory_array(capacity, sizeof *block->entries),
        .pushes = memory_array(capacity, sizeof *block->pushes),
        .values = memory_array(capacity * stride, sizeof *block->values),
        .stride = stride,
    };
}

void feed_block_clear(struct feed_block *block)
{
    for (size_t i = 0; i < block->push_count; i++) {
        kalmand_response_free(block->pushes[i].response);
    }
    block->count = block->push_count = 0;
}

void feed_block_free(struct feed_block *block)
{
    feed_block_clear(block);
    free(block->entries);
    free(block->pushes);
    free(block->values);
}

static double *values_of(const struct feed_block *block, const struct feed_entry *entry)
{
    return &block->values[(size_t)(entry - block->entries) * block->stride];
}

static size_t width_of(const struct feed_block *block, const struct feed_entry *entry)
{
    return block->schema->channels[entry->channel].slot_count;
}

void feed_block_add(struct feed_block *block, struct feed_session *session,
                    const struct sample *sample)
{
    struct feed_entry *entry = &block->entries[block->count++];
    struct feed_push *push = session->gathering;

    if (push) {
        push->last->next = entry;
    } else {
        push = session->gathering = &block->pushes[block->push_count++];
        *push = (struct feed_push){.session = session, .first = entry};
    }
    push->last = entry;

    *entry = (struct feed_entry){
        .time_ns = sample->time_ns,
        .channel = (uint32_t)sample->channel,
        .file = sample->file,
        .line = sample->line,
        .push = push,
        .row = push->count++,
    };
    memcpy(values_of(block, entry), sample->values, width_of(block, entry) * sizeof(double));
}

void feed_block_write(Kalmand__V1__PushRequest *request, const struct feed_block *block,
                      const struct feed_push *push)
{
    push->session->gathering = NULL;
    request->n_times_ns = push->count;
    request->n_channels = block->schema->channel_count > 1 ? push->count : 0;
    request->n_values = 0;

    for (const struct feed_entry *entry = push->first; entry; entry = entry->next) {
        size_t width = width_of(block, entry);
        request->times_ns[entry->row] = entry->time_ns;
        request->channels[entry->row] = entry->channel;
        memcpy(&request->values[request->n_values], values_of(block, entry),
               width * sizeof(double));
        request->n_values += width;
    }
}

const struct feed_entry *feed_block_entry(const struct feed_push *push, size_t row)
{
    const struct feed_entry *entry = push->first;
    while (entry && entry->row != row) {
        entry = entry->next;
    }
    return entry;
}
