#include "settings.h"

#include "memory.h"

#include <stdlib.h>
#include <string.h>

static Kalmand__V1__Setting *make_setting(const char *text, const char *equals)
{
    Kalmand__V1__Setting *setting = memory_array(1, sizeof *setting);
    kalmand__v1__setting__init(setting);
    setting->name = memory_check(strndup(text, (size_t)(equals - text)));
    setting->value = (char *)equals + 1;
    return setting;
}

bool settings_parse(struct settings *settings, const struct invocation *call, const char *option)
{
    *settings = (struct settings){.items = memory_array(call->option_count, sizeof(void *))};

    for (const char *text; (text = option_text_at(call, option, settings->count)) != NULL;) {
        const char *equals = strchr(text, '=');
        if (equals == NULL || equals == text || equals[1] == '\0') {
            invocation_misuse(call, "--%s takes NAME=VALUE, not '%s'", option, text);
            settings_free(settings);
            return false;
        }
        settings->items[settings->count++] = make_setting(text, equals);
    }
    return true;
}

void settings_free(struct settings *settings)
{
    for (size_t i = 0; i < settings->count; i++) {
        free(settings->items[i]->name);
        free(settings->items[i]);
    }
    free(settings->items);
    *settings = (struct settings){0};
}
