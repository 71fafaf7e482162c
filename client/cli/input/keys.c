#include "keys.h"

#include "memory.h"

#include <jansson.h>

size_t keys_number(struct keys *keys, const char *name)
{
    const json_t *known = json_object_get(keys->numbers, name);
    if (known) {
        return (size_t)json_integer_value(known);
    }
    if (!keys->numbers) {
        keys->numbers = memory_check(json_object());
    }
    size_t number = keys->count++;
    json_object_set_new_nocheck(keys->numbers, name, json_integer((json_int_t)number));
    keys->names = memory_resize(keys->names, keys->count, sizeof *keys->names);
    keys->names[number] =
        json_object_iter_key(memory_check(json_object_iter_at(keys->numbers, name)));
    return number;
}

void keys_free(struct keys *keys)
{
    json_decref(keys->numbers);
    free(keys->names);
}
