#include "model/scope.h"

#include <string.h>

#include "base/limits.h"
#include "base/text.h"

/* Params, lets, and the states, givens and noises with the components of each. */
enum { MOST_SYMBOLS = 2 * LIMIT_MODEL_KEYS + 2 * LIMIT_AXES + LIMIT_GIVENS + 2 * LIMIT_NOISES };

void scope_init(struct scope *scope, struct trap *trap)
{
    *scope = (struct scope){
        .trap = trap,
        .symbols = scratch_array(trap, struct symbol *, MOST_SYMBOLS),
    };
    graph_init(&scope->graph, trap);

    scope_declare(scope, NULL, "pi", "built in")->term =
        term_number(graph_constant(&scope->graph, M_PI));
    scope_declare(scope, NULL, "inf", "built in")->term =
        term_number(graph_constant(&scope->graph, INFINITY));
}

static bool is_identifier(const char *name)
{
    size_t length = 0;
    while (is_name_start(name[length]) || (length > 0 && is_digit(name[length]))) {
        length++;
    }
    return name[length] == '\0' && length > 0 && length <= LIMIT_IDENTIFIER_BYTES &&
           text_is_printable(name);
}

static struct symbol *find_declared(const struct scope *scope, const char *name)
{
    for (size_t i = 0; i < scope->count; i++) {
        if (strcmp(scope->symbols[i]->name, name) == 0) {
            return scope->symbols[i];
        }
    }
    return NULL;
}

struct symbol *scope_declare(struct scope *scope, const struct doc *origin, const char *name,
                             const char *role)
{
    struct place place = origin != NULL ? origin->key_place : (struct place){0};
    const struct symbol *taken = find_declared(scope, name);

    if (!is_identifier(name)) {
        trap_reject_at(scope->trap, origin, place,
                       "'%.64s' cannot be %s: a name is up to %d letters, digits and underscores, "
                       "and does not start with a digit",
                       name, role, LIMIT_IDENTIFIER_BYTES);
    }
    if (taken != NULL) {
        trap_reject_at(scope->trap, origin, place, "'%s' cannot be %s: it is already %s", name,
                       role, taken->role);
    }
    if (scope->count == MOST_SYMBOLS) {
        trap_limit(scope->trap, "names", MOST_SYMBOLS);
    }

    struct symbol *symbol = scratch_array(scope->trap, struct symbol, 1);
    *symbol = (struct symbol){.name = name, .role = role};
    scope->symbols[scope->count++] = symbol;
    return symbol;
}

struct symbol *scope_find(struct scope *scope, const char *name)
{
    graph_spend(&scope->graph, scope->count / 16);
    struct symbol *declared = find_declared(scope, name);

    for (size_t i = 0; i < scope->field_count && (declared == NULL || scope->prefer_fields); i++) {
        if (strcmp(scope->fields[i].name, name) == 0) {
            return &scope->fields[i];
        }
    }
    return declared;
}

struct term scope_value(struct scope *scope, struct symbol *symbol)
{
    /* A second reading gives the same nodes, and marks the params beneath as variances. */
    bool unread = !symbol->used || (scope->in_variance && !symbol->in_variance);

    if (symbol->definition != NULL && unread) {
        if (symbol->reading) {
            trap_reject(scope->trap, symbol->definition, "'%s' is defined in terms of itself",
                        symbol->name);
        }
        bool prefer_fields = scope->prefer_fields;
        scope->prefer_fields = false;
        symbol->reading = true;
        symbol->term = scope_read(scope, symbol->definition);
        symbol->reading = false;
        scope->prefer_fields = prefer_fields;
    }

    symbol->used = true;
    symbol->in_variance |= scope->in_variance;
    return symbol->term;
}

struct term scope_read(struct scope *scope, const struct doc *doc)
{
    if (doc->kind == DOC_TEXT) {
        return scope_parse(scope, doc);
    }
    if (doc->kind != DOC_LIST) {
        trap_reject(scope->trap, doc, "expected a number or an expression, not %s",
                    doc->kind == DOC_MAP ? "a mapping" : "nothing");
    }
    if (doc->count != TERM_VECTOR && doc->count != TERM_QUATERNION) {
        trap_reject(scope->trap, doc,
                    "a list here is a vector of 3 or a quaternion of 4, and "
                    "this one has %zu",
                    doc->count);
    }

    struct term term = {0};
    for_each_child (item, doc) {
        struct term component = scope_read(scope, item);
        if (component.size != TERM_NUMBER) {
            trap_reject(scope->trap, item, "expected a number, not %s", term_kind(component.size));
        }
        term.at[term.size++] = component.at[0];
    }
    return term;
}
