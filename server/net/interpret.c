#include "net/interpret.h"

#include "session/rows.h"

const struct model_setting *interpret_settings(struct arena *arena, PB(Setting) *const *settings,
                                               size_t count)
{
    struct model_setting *list = arena_array(arena, struct model_setting, count);
    for (size_t i = 0; list != NULL && i < count; i++) {
        list[i] = (struct model_setting){settings[i]->name, settings[i]->value};
    }
    return list;
}

unsigned interpret_detail(const PB(Detail) * detail)
{
    if (detail == NULL) {
        return DETAIL_MEANS | DETAIL_DEVIATIONS | DETAIL_DIAGNOSTICS;
    }
    return (detail->means ? DETAIL_MEANS : 0) | (detail->deviations ? DETAIL_DEVIATIONS : 0) |
           (detail->diagnostics ? DETAIL_DIAGNOSTICS : 0) |
           (detail->covariances ? DETAIL_COVARIANCES : 0) | (detail->gains ? DETAIL_GAINS : 0) |
           (detail->samples ? DETAIL_SAMPLES : 0) | (detail->fields ? DETAIL_FIELDS : 0);
}

bool interpret_range(struct range *range, const PB(Range) * message, struct error *err)
{
    range->from_ns = message != NULL && message->from != NULL ? message->from->ns : INT64_MIN;
    range->to_ns = message != NULL && message->to != NULL ? message->to->ns : INT64_MAX;
    return range->from_ns <= range->to_ns ||
           fail(err, ERROR_BAD_REQUEST, "the range ends before it starts");
}
