/* The names that expressions can use, and the reading of expressions. */
#ifndef MODEL_SCOPE_H
#define MODEL_SCOPE_H

#include "model/term.h"

struct symbol {
    const char *name;
    const char *role; /* "a param", "a state", ... for messages */
    struct term term;

    /* Params and lets are read when first needed, so their order does not matter. */
    const struct doc *definition;
    bool reading;
    bool used;
    bool in_variance;
};

struct scope {
    struct trap *trap;
    struct graph graph;

    struct symbol **symbols;
    size_t count;

    /* Measured fields may share names with other symbols, and win only in read_with_fields. */
    struct symbol *fields;
    size_t field_count;
    bool prefer_fields;

    bool in_variance; /* the expression being read is a variance */
    size_t depth;
};

/* Starts with `pi`, `inf` and nothing else. */
void scope_init(struct scope *scope, struct trap *trap);

/* `origin` is blamed if the name is taken or is no identifier. The name is borrowed. */
struct symbol *scope_declare(struct scope *scope, const struct doc *origin, const char *name,
                             const char *role);

/* NULL if there is none. */
struct symbol *scope_find(struct scope *scope, const char *name);

struct term scope_value(struct scope *scope, struct symbol *symbol);

/* An expression, or a list of three or four of them. */
struct term scope_read(struct scope *scope, const struct doc *doc);

/* In expression.c. */
struct term scope_parse(struct scope *scope, const struct doc *doc);

static inline bool is_name_start(char letter)
{
    return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') || letter == '_' ||
           (unsigned char)letter >= 0x80;
}

static inline bool is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

#endif
