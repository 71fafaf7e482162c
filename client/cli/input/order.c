#include "order.h"

#include "memory.h"

#include <stdlib.h>
#include <string.h>

void order_free(struct order *order)
{
    free(order->courses);
    free(order->held);
    free(order->sequence);
    *order = (struct order){0};
}

struct course *order_course(struct order *order, size_t key)
{
    if (key >= order->key_count) {
        size_t count = 2 * key + 1;
        order->courses = memory_resize(order->courses, count, sizeof *order->courses);
        while (order->key_count < count) {
            order->courses[order->key_count++] = (struct course){0};
        }
    }
    return &order->courses[key];
}

void order_follow(struct order *order, const struct input_row *row)
{
    struct course *course = order_course(order, row->key);
    if (course->rows > 0 && row->time_ns != course->latest_ns) {
        uint64_t *first =
            row->time_ns > course->latest_ns ? &course->first_rise : &course->first_fall;
        *first = *first > 0 ? *first : row->line;
    }
    course->latest_ns = row->time_ns;
    course->rows++;
}

static bool is_newest_first(const struct course *course)
{
    return course->first_fall > 0 && course->first_rise == 0;
}

bool order_has_newest_first(const struct order *order)
{
    for (size_t key = 0; key < order->key_count; key++) {
        if (is_newest_first(&order->courses[key])) {
            return true;
        }
    }
    return false;
}

uint64_t order_first_disorder(const struct order *order)
{
    for (size_t key = 0; key < order->key_count; key++) {
        const struct course *course = &order->courses[key];
        if (course->first_rise > 0 && course->first_fall > 0) {
            return course->first_rise > course->first_fall ? course->first_rise
                                                           : course->first_fall;
        }
    }
    return 0;
}

static struct input_row *held_row(const struct order *order, size_t index)
{
    return (struct input_row *)(void *)(order->held + index * order->row_size);
}

void order_hold(struct order *order, const struct input_row *row, size_t size)
{
    if (order->held_count == order->held_capacity) {
        order->held_capacity = 2 * order->held_capacity + 256;
        order->held = memory_resize(order->held, order->held_capacity, size);
    }
    order->row_size = size;
    memcpy(held_row(order, order->held_count++), row, size);
}

/* A counting sort. Each key's rows end up at starts[key] and after, oldest first. */
static size_t *group_by_key(size_t *starts, const struct order *order)
{
    for (size_t key = 1; key < order->key_count; key++) {
        starts[key] = starts[key - 1] + order->courses[key - 1].rows;
    }
    size_t *placed = memory_array(order->key_count, sizeof *placed);
    size_t *grouped = memory_array(order->held_count, sizeof *grouped);
    for (size_t i = 0; i < order->held_count; i++) {
        size_t key = held_row(order, i)->key;
        const struct course *course = &order->courses[key];
        size_t rank = placed[key]++;
        grouped[starts[key] + (is_newest_first(course) ? course->rows - 1 - rank : rank)] = i;
    }
    free(placed);
    return grouped;
}

void order_arrange(struct order *order, bool by_key)
{
    size_t *starts = memory_array(order->key_count, sizeof *starts);
    size_t *grouped = group_by_key(starts, order);
    if (by_key) {
        order->sequence = grouped;
    } else {
        /* Each key keeps its places in the file. */
        order->sequence = memory_array(order->held_count, sizeof *order->sequence);
        for (size_t i = 0; i < order->held_count; i++) {
            order->sequence[i] = grouped[starts[held_row(order, i)->key]++];
        }
        free(grouped);
    }
    free(starts);
}

const struct input_row *order_next(struct order *order)
{
    return order->next < order->held_count ? held_row(order, order->sequence[order->next++]) : NULL;
}
