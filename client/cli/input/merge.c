#include "merge.h"

#include "coverage.h"
#include "memory.h"

#include <inttypes.h>
#include <string.h>

enum relation {
    UNRELATED,
    PARTNERS, /* different columns of some channel */
    RIVALS,   /* some of the same columns */
};

struct tally {
    uint64_t rows, first_line;
};

struct lane {
    struct reader *reader;
    const struct input_row *head; /* NULL once it has run out */
    bool used;                    /* the head is in the latest merged row */
    bool has_partners;
    struct tally alone, doubled;
};

struct merge {
    struct lane *lanes;
    size_t count;
    enum relation *relations; /* count by count */
    const struct schema *schema;
    struct input_row *joined;
};

static enum relation relate(const struct reader *a, const struct reader *b,
                            const struct schema *schema)
{
    for (size_t i = 0; i < schema->input_count; i++) {
        if (binding_supplies(&a->binding, i) && binding_supplies(&b->binding, i)) {
            return RIVALS;
        }
    }
    for (size_t i = 0; i < schema->channel_count; i++) {
        if (coverage_touches(a, &schema->channels[i]) &&
            coverage_touches(b, &schema->channels[i])) {
            return PARTNERS;
        }
    }
    return UNRELATED;
}

struct merge *merge_create(struct reader *readers, size_t count)
{
    const struct schema *schema = readers[0].context->schema;
    struct merge *merge = memory_array(1, sizeof *merge);
    *merge = (struct merge){
        .lanes = memory_array(count, sizeof *merge->lanes),
        .count = count,
        .relations = memory_array(count * count, sizeof *merge->relations),
        .schema = schema,
        .joined = memory_array(1, input_row_size(schema->input_count)),
    };
    for (size_t i = 0; i < count; i++) {
        merge->lanes[i] = (struct lane){.reader = &readers[i], .used = true};
        for (size_t j = 0; j < count; j++) {
            merge->relations[i * count + j] = relate(&readers[i], &readers[j], schema);
            merge->lanes[i].has_partners |= merge->relations[i * count + j] == PARTNERS;
        }
    }
    return merge;
}

void merge_destroy(struct merge *merge)
{
    if (merge) {
        free(merge->lanes);
        free(merge->relations);
        free(merge->joined);
        free(merge);
    }
}

static bool comes_before(const struct input_row *a, const struct input_row *b)
{
    return a->key != b->key ? a->key < b->key : a->time_ns < b->time_ns;
}

/* Reads on only now, since a stream would not be answered while its next row is awaited. */
static struct lane *advance_to_earliest(struct merge *merge)
{
    struct lane *earliest = NULL;
    for (struct lane *lane = merge->lanes; lane < merge->lanes + merge->count; lane++) {
        if (lane->used) {
            lane->head = reader_next(lane->reader);
            lane->used = false;
        }
        if (lane->head && (!earliest || comes_before(lane->head, earliest->head))) {
            earliest = lane;
        }
    }
    return earliest;
}

/* The strongest that a lane has with any of those in the row so far. */
static enum relation relation_to_used(const struct merge *merge, size_t index)
{
    enum relation strongest = UNRELATED;
    for (size_t i = 0; i < merge->count; i++) {
        enum relation relation = merge->relations[index * merge->count + i];
        strongest = merge->lanes[i].used && relation > strongest ? relation : strongest;
    }
    return strongest;
}

static void count_row(struct tally *tally, const struct input_row *row)
{
    tally->first_line = tally->rows++ == 0 ? row->line : tally->first_line;
}

static void absorb(struct merge *merge, struct lane *lane)
{
    for (size_t i = 0; i < merge->schema->input_count; i++) {
        if (lane->reader->binding.inputs[i] != NO_INDEX) {
            merge->joined->values[i] = lane->head->values[i];
        }
    }
    lane->used = true;
}

/* Returns how many rows it joined to the first. */
static size_t join_partners(struct merge *merge, struct lane *first)
{
    const struct input_row *row =
        memcpy(merge->joined, first->head, input_row_size(merge->schema->input_count));
    size_t joined = 0;
    bool has_rival = false;
    for (size_t i = (size_t)(first - merge->lanes) + 1; i < merge->count; i++) {
        struct lane *lane = &merge->lanes[i];
        if (!lane->head || comes_before(row, lane->head) || lane->head->channel != row->channel) {
            continue;
        }
        enum relation relation = relation_to_used(merge, i);
        has_rival |= relation == RIVALS;
        if (relation == PARTNERS) {
            absorb(merge, lane);
            joined++;
        }
    }

    if (has_rival) {
        count_row(&first->doubled, row);
    }
    if (joined == 0 && first->has_partners) {
        count_row(&first->alone, row);
    }
    return joined;
}

static void tell(const struct lane *lane, const struct tally *tally, const char *what)
{
    const struct table *table = &lane->reader->table;
    if (tally->rows > 0) {
        listener_note(table_listener(table), "%s: %" PRIu64 " %s (from line %" PRIu64 ") %s",
                      table_name(table), tally->rows, tally->rows == 1 ? "row" : "rows",
                      tally->first_line, what);
    }
}

bool merge_next(struct merged_row *merged, struct merge *merge)
{
    struct lane *first = advance_to_earliest(merge);
    if (merge->lanes[0].reader->context->listener->failed) {
        return false;
    }
    if (!first) {
        for (struct lane *lane = merge->lanes; lane < merge->lanes + merge->count; lane++) {
            tell(lane, &lane->alone,
                 "had a time that no other file has, so the other files' values were missing");
            tell(lane, &lane->doubled,
                 "had the same time and columns as a row of another file; both count");
        }
        return false;
    }

    first->used = true;
    *merged = (struct merged_row){.row = first->head, .reader = first->reader, .parts = 1};
    if (merge->count > 1) {
        merged->parts += join_partners(merge, first);
        merged->row = merge->joined;
    }
    return true;
}
