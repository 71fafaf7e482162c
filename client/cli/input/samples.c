#include "samples.h"

#include "coverage.h"
#include "memory.h"
#include "merge.h"

#include <math.h>
#include <string.h>

struct samples {
    struct reader_context context;
    struct reader *readers;
    size_t reader_count;
    struct merge *merge;
    bool *fed; /* by channel */

    /* The row in hand, and the channels that it goes to. */
    struct merged_row merged;
    size_t *channels;
    size_t channel_count, next_channel;
    double *values;
};

static bool check_map_name(const struct reader_context *context, const struct input_map *map)
{
    const struct schema *schema = context->schema;
    const char *name = map->name;
    if (!name || strcmp(name, "channel") == 0 || schema_find_input(schema, name) != NO_INDEX) {
        return true;
    }
    if (schema_find_input(schema, map->column) != NO_INDEX) {
        return listener_fail(context->listener, "--map takes the field first: --map %s=%s",
                             map->column, name);
    }

    struct name_list known = {0};
    for (size_t i = 0; i < schema->input_count; i++) {
        name_list_add(&known, schema->inputs[i].name);
    }
    return listener_fail(context->listener, "--map names \"%s\", but the model takes only %s%s",
                         name, known.text,
                         name_time(name) != NAME_NO_TIME ? "; --time names the time" : "");
}

static bool open_and_check(struct samples *samples)
{
    struct reader_context *context = &samples->context;
    const struct input_options *options = context->options;
    for (size_t i = 0; i < options->map_count; i++) {
        if (!check_map_name(context, &options->maps[i])) {
            return false;
        }
    }
    for (size_t i = 0; i < options->path_count; i++) {
        if (!reader_open(&samples->readers[samples->reader_count++], context, options->paths[i])) {
            return false;
        }
    }
    if (!coverage_check(samples->fed, context, samples->readers, samples->reader_count)) {
        return false;
    }
    for (size_t i = 0; i < samples->reader_count; i++) {
        if (!reader_check(&samples->readers[i])) {
            return false;
        }
    }
    return true;
}

struct samples *samples_open(const struct schema *schema, const struct input_options *options,
                             struct listener *listener)
{
    struct samples *samples = memory_array(1, sizeof *samples);
    *samples = (struct samples){
        .context = {.schema = schema, .options = options, .listener = listener},
        .readers = memory_array(options->path_count, sizeof *samples->readers),
        .fed = memory_array(schema->channel_count, sizeof *samples->fed),
        .channels = memory_array(schema->channel_count, sizeof *samples->channels),
        .values = memory_array(schema_widest_channel(schema), sizeof *samples->values),
    };
    samples->context.lacking = memory_array(schema->channel_count, sizeof(const char *));

    if (!open_and_check(samples)) {
        samples_close(samples);
        return NULL;
    }
    samples->merge = merge_create(samples->readers, samples->reader_count);
    return samples;
}

void samples_close(struct samples *samples)
{
    if (!samples) {
        return;
    }
    merge_destroy(samples->merge);
    for (size_t i = 0; i < samples->reader_count; i++) {
        reader_close(&samples->readers[i]);
    }
    keys_free(&samples->context.keys);
    free(samples->context.lacking);
    free(samples->readers);
    free(samples->fed);
    free(samples->channels);
    free(samples->values);
    free(samples);
}

struct samples_summary samples_summarise(const struct samples *samples)
{
    struct samples_summary summary = {
        .streamed = samples->readers[0].table.records.source.streamed,
        .timed = samples->readers[0].binding.time != NO_INDEX,
        .keys = &samples->context.keys,
    };
    for (size_t i = 0; i < samples->reader_count; i++) {
        summary.dates |= samples->readers[i].dates;
        summary.rows += samples->readers[i].row_count;
    }
    return summary;
}

/* ---- From a row to its channels ---- */

/* A given that is the time is never empty, and says nothing of the channel. */
static bool has_values(const struct merged_row *merged, const struct schema_channel *channel)
{
    const struct binding *binding = &merged->reader->binding;
    for (size_t i = 0; i < channel->slot_count; i++) {
        size_t input = channel->slots[i].input;
        bool is_time = binding->time != NO_INDEX && binding->inputs[input] == binding->time;
        if (!isnan(merged->row->values[input]) && !is_time) {
            return true;
        }
    }
    return false;
}

static bool lacks_a_given(const struct input_row *row, const struct schema_channel *channel)
{
    for (size_t i = 0; i < channel->slot_count; i++) {
        const struct schema_slot *slot = &channel->slots[i];
        if (slot->role == SLOT_REQUIRED_GIVEN && isnan(row->values[slot->input])) {
            return true;
        }
    }
    return false;
}

/* At best one that will not be refused, and then one that the row's file has columns for. */
static size_t choose_for_empty_row(const struct samples *samples)
{
    const struct schema *schema = samples->context.schema;
    size_t best = 0;
    int best_score = -1;
    for (size_t i = 0; i < schema->channel_count; i++) {
        const struct schema_channel *channel = &schema->channels[i];
        int score = 2 * !lacks_a_given(samples->merged.row, channel) +
                    coverage_touches(samples->merged.reader, channel);
        if (samples->fed[i] && score > best_score) {
            best = i;
            best_score = score;
        }
    }
    return best;
}

static void route_row(struct samples *samples)
{
    const struct schema *schema = samples->context.schema;
    size_t named = samples->merged.row->channel;
    samples->channel_count = samples->next_channel = 0;
    for (size_t i = 0; named == NO_INDEX && i < schema->channel_count; i++) {
        if (samples->fed[i] && has_values(&samples->merged, &schema->channels[i])) {
            samples->channels[samples->channel_count++] = i;
        }
    }
    if (samples->channel_count == 0) {
        samples->channels[0] = named != NO_INDEX ? named : choose_for_empty_row(samples);
        samples->channel_count = 1;
    }
}

bool samples_next(struct sample *sample, struct samples *samples)
{
    bool new_row = samples->next_channel == samples->channel_count;
    if (new_row) {
        if (!merge_next(&samples->merged, samples->merge)) {
            return false;
        }
        route_row(samples);
    }

    const struct input_row *row = samples->merged.row;
    size_t index = samples->channels[samples->next_channel++];
    const struct schema_channel *channel = &samples->context.schema->channels[index];
    for (size_t i = 0; i < channel->slot_count; i++) {
        samples->values[i] = row->values[channel->slots[i].input];
    }
    *sample = (struct sample){
        .key = row->key,
        .time_ns = row->time_ns,
        .channel = index,
        .values = samples->values,
        .file = table_name(&samples->merged.reader->table),
        .line = row->line,
        .rows = new_row ? samples->merged.parts : 0,
    };
    return true;
}
