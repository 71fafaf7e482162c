/* Each channel's rules: `compute`, `require` and the `when` of its constraints. */
#include "model/compiler.h"

static node_id read_rule(struct compiler *c, const struct channel *channel, const struct doc *doc)
{
    return read_with_fields(c, channel, doc, USES_STATE | USES_GIVEN | USES_DT, TERM_NUMBER).at[0];
}

/* Each entry of the map is about one of `names`. */
static void compile_map(struct compiler *c, struct rules *rules, const struct channel *channel,
                        const struct doc *map, const struct names *names)
{
    check_map(c, map);
    node_id *values = scratch_array(&c->trap, node_id, doc_count(map));
    rules->targets = model_array(c, size_t, doc_count(map));

    for_each_child (entry, map) {
        struct doc key = *entry;
        key.kind = DOC_TEXT;
        key.text = entry->key;
        key.place = entry->key_place;
        rules->targets[rules->count] = read_name(c, &key, names);
        values[rules->count++] = read_rule(c, channel, entry);
    }
    if (rules->count > 0) {
        order_program(c, &rules->program, values, rules->count);
    }
}

static void compile_conditions(struct compiler *c, struct channel *channel, const struct doc *map)
{
    struct rules *rules = &channel->constraints;
    node_id *values = scratch_array(&c->trap, node_id, doc_count(map));

    for_each_child (constraint, map) {
        const struct doc *when = doc_get(constraint, "when");
        values[rules->count++] = when != NULL ? read_rule(c, channel, when) : NODE_ONE;
    }
    if (rules->count > 0) {
        order_program(c, &rules->program, values, rules->count);
    }
}

static void compile_channel_rules(struct compiler *c, struct channel *channel,
                                  const struct doc *doc)
{
    size_t width = channel_width(channel);
    struct names values = {scratch_array(&c->trap, const char *, width), width};
    for (size_t i = 0; i < width; i++) {
        values.items[i] = channel_value_name(c->model, channel, i);
    }

    compile_map(c, &channel->compute, channel, doc_get(doc, "compute"), &c->model->givens);
    compile_map(c, &channel->require, channel, doc_get(doc, "require"), &values);
    compile_conditions(c, channel, doc_get(doc, "constraints"));
}

void compile_rules(struct compiler *c)
{
    struct channel *channel = c->model->channels;
    for_each_child (doc, doc_get(c->root, "channels")) {
        compile_channel_rules(c, channel++, doc);
    }
}
