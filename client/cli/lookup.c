#include "lookup.h"

#include <string.h>

size_t lookup_name(char *const *names, size_t count, const char *name)
{
    size_t i = 0;
    while (i < count && strcmp(names[i], name) != 0) {
        i++;
    }
    return i;
}

size_t lookup_quantity(const Kalmand__V1__ModelInfo *model, const char *name)
{
    size_t i = 0;
    while (i < model->n_quantities && strcmp(model->quantities[i]->name, name) != 0) {
        i++;
    }
    return i;
}
