#include "time_column.h"

#include <string.h>

/* Stronger evidence compares greater. */
enum evidence { NO_EVIDENCE, YEARS, LARGE_NUMBERS, TIMES_OF_DAY, LIKELY_NAME_OR_DATES, PLAIN_NAME };

static bool holds(const struct column *column, enum content content)
{
    return 2 * column->counts[content] > column_filled(column);
}

static bool holds_instants(const struct column *column)
{
    return column->instants > 0 && column->instants == column_filled(column) &&
           !(column->rose && column->fell);
}

/* Where a year comes twice, it is only a part of the date. */
static bool holds_years(const struct column *column)
{
    return column_match(column, "year") != NAME_DIFFERENT && holds(column, CONTENT_NUMBER) &&
           column->years == column->counts[CONTENT_NUMBER] && column->rose != column->fell &&
           !column->stood;
}

static enum name_time rank_labels(const struct column *column)
{
    enum name_time best = NAME_NO_TIME;
    for (size_t i = 0; i < column->label_count; i++) {
        enum name_time rank = name_time(column->labels[i]);
        best = rank > best ? rank : best;
    }
    return best;
}

/* A given such as t may be the time as well. A given T is a temperature. */
static bool is_timely_given(const struct binding *binding, const struct schema *schema,
                            size_t column)
{
    bool given = false;
    for (size_t i = 0; i < schema->input_count; i++) {
        if (binding->inputs[i] == column) {
            if (schema->inputs[i].measured || strcmp(schema->inputs[i].name, "T") == 0) {
                return false;
            }
            given = true;
        }
    }
    return given;
}

static enum evidence weigh(const struct column *column, bool name_only, bool alone)
{
    enum name_time rank = rank_labels(column);
    if (rank != NAME_NO_TIME && holds(column, CONTENT_CLOCK)) {
        return TIMES_OF_DAY;
    }
    if (rank == NAME_TIME) {
        return PLAIN_NAME;
    }
    if (alone) {
        return NO_EVIDENCE;
    }
    if (rank == NAME_LIKELY_TIME || (!name_only && holds(column, CONTENT_DATE))) {
        return LIKELY_NAME_OR_DATES;
    }
    if (!name_only && holds_instants(column)) {
        return LARGE_NUMBERS;
    }
    return !name_only && holds_years(column) ? YEARS : NO_EVIDENCE;
}

bool time_column_find(struct binding *binding, const struct table *table,
                      const struct schema *schema, const bool *taken)
{
    const struct columns *columns = &table->columns;
    enum evidence best = NO_EVIDENCE;
    struct name_list candidates = {0};
    for (size_t i = 0; i < columns->count; i++) {
        bool eligible = !taken[i] || is_timely_given(binding, schema, i);
        enum evidence evidence =
            eligible ? weigh(&columns->items[i], taken[i], columns->count == 1) : NO_EVIDENCE;
        if (evidence > best) {
            best = evidence;
            binding->time = i;
            candidates = (struct name_list){0};
        }
        if (evidence == best && best != NO_EVIDENCE) {
            name_list_add(&candidates, columns->items[i].name);
        }
    }

    if (candidates.count > 1) {
        return listener_fail(table_listener(table),
                             "%s has several columns that could be the time: %s; choose one with "
                             "--time COLUMN",
                             table_name(table), candidates.text);
    }
    if (best == LARGE_NUMBERS) {
        listener_note(table_listener(table),
                      "%s: taking the time from column \"%s\"; --time '' takes it from none",
                      table_name(table), candidates.text);
    }
    return true;
}

static size_t find_only(const struct columns *columns, bool (*suits)(const struct column *))
{
    size_t found = NO_INDEX;
    for (size_t i = 0; i < columns->count; i++) {
        if (suits(&columns->items[i])) {
            if (found != NO_INDEX) {
                return NO_INDEX;
            }
            found = i;
        }
    }
    return found;
}

static bool is_day(const struct column *column)
{
    return holds(column, CONTENT_DATE) ||
           (time_column_promises_dates(column) && holds_instants(column));
}

static bool is_clock(const struct column *column)
{
    return holds(column, CONTENT_CLOCK);
}

/* A column such as "sunrise" holds times of day, but not those of the samples. */
static bool is_own_clock(const struct column *column)
{
    return is_clock(column) && (column->label_count == 0 || rank_labels(column) != NAME_NO_TIME);
}

static void find_clock(struct binding *binding, const struct table *table)
{
    binding->clock = find_only(&table->columns, is_own_clock);
    size_t other = find_only(&table->columns, is_clock);
    if (binding->clock == NO_INDEX && other != NO_INDEX) {
        listener_note(table_listener(table),
                      "%s: the times of day in column \"%s\" are not used; name it with --time to "
                      "join it to the dates",
                      table_name(table), table->columns.items[other].name);
    }
}

void time_column_pair(struct binding *binding, const struct table *table, bool from_date)
{
    const struct columns *columns = &table->columns;
    const struct column *column = &columns->items[binding->time];
    size_t day = is_clock(column) ? find_only(columns, is_day) : NO_INDEX;
    if (day != NO_INDEX) {
        binding->clock = binding->time;
        binding->time = day;
    } else if (from_date && is_day(column)) {
        find_clock(binding, table);
    }
}

struct timestamp_style time_column_style(const struct column *column,
                                         const struct timestamp_style *chosen)
{
    struct timestamp_style style = *chosen;
    for (size_t i = 0; i < column->label_count && holds(column, CONTENT_NUMBER); i++) {
        /* Seconds are assumed anyway, and the s of "timestamps" is none. */
        const char *unit = name_time_unit(column->labels[i]);
        if (style.kind == TIMESTAMP_UNDECIDED && strcmp(unit, "s") != 0) {
            timestamp_set_unit(&style, unit);
        }
    }
    return style;
}

bool time_column_promises_dates(const struct column *column)
{
    for (size_t i = 0; i < column->label_count; i++) {
        if (name_is_date(column->labels[i])) {
            return true;
        }
    }
    return false;
}
