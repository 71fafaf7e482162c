/* The values of the column that tells sessions apart, numbered in the order they appear. */
#ifndef KALMANCTL_KEYS_H
#define KALMANCTL_KEYS_H

#include <stddef.h>

/* Start from zero. */
struct keys {
    const char **names;
    size_t count;
    struct json_t *numbers; /* Jansson's hash table */
};

/* Adds the key if it is new. */
size_t keys_number(struct keys *keys, const char *name);
void keys_free(struct keys *keys);

#endif
