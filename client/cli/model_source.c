#include "model_source.h"

#include "memory.h"
#include "model_file.h"
#include "output/report.h"
#include "output/text.h"
#include "server.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* In characters: how much of a long line to show on each side of a fault. */
enum { EXCERPT_REACH = 60 };

const struct option_spec model_source_options[] = {
    {.name = "filter",
     .value = "FILTER",
     .help = "use this estimator: a name such as ukf, or '{type: particle, count: 5000}'"},
    {.name = "set",
     .value = "PARAM=VALUE",
     .help = "change one of the model's params; may be repeated",
     .repeats = true},
    {0},
};

/* No preset has a dot or a slash in its name. A folder that shares a preset's name is ignored. */
static bool is_file(const char *model)
{
    struct stat status;
    return strcmp(model, "-") == 0 || strpbrk(model, "./\\") != NULL ||
           (stat(model, &status) == 0 && !S_ISDIR(status.st_mode));
}

int model_source_load(struct model_source *source, const struct invocation *call, const char *model)
{
    *source = (struct model_source){.message = KALMAND__V1__MODEL_SOURCE__INIT};
    if (model[0] == '\0') {
        return invocation_misuse(call, "the model's name is empty");
    }
    if (!settings_parse(&source->settings, call, "set")) {
        return EXIT_USAGE;
    }

    source->path = is_file(model) ? model : NULL;
    char *text = source->path != NULL ? model_file_read(model) : memory_check(strdup(model));
    if (text == NULL) {
        settings_free(&source->settings);
        return EXIT_FAILURE;
    }

    source->message.text = text;
    source->message.settings = source->settings.items;
    source->message.n_settings = source->settings.count;
    if (option_given(call, "filter")) {
        source->message.filter = (char *)option_text(call, "filter");
    }
    return EXIT_SUCCESS;
}

void model_source_free(struct model_source *source)
{
    free(source->message.text);
    settings_free(&source->settings);
}

int model_source_use(struct invocation *call, const char *model,
                     int (*use)(struct invocation *call, struct model_source *source))
{
    struct model_source source;
    int status = model_source_load(&source, call, model);
    if (status == EXIT_SUCCESS) {
        status = use(call, &source);
        model_source_free(&source);
    }
    return status;
}

/* NULL if the text has fewer lines. */
static const char *find_line(const char *text, uint32_t number)
{
    for (uint32_t line = 1; line < number; line++) {
        text += strcspn(text, "\r\n");
        if (*text == '\0') {
            return NULL;
        }
        text += text[0] == '\r' && text[1] == '\n' ? 2 : 1;
    }
    return text;
}

static const char *skip_characters(const char *line, size_t count)
{
    for (; count > 0 && strchr("\r\n", *line) == NULL; count--) {
        uint32_t character = 0;
        size_t length = text_decode(&character, line);
        line += length > 0 ? length : 1;
    }
    return line;
}

/* Printable, with a space for each tab. */
static char *excerpt(const char *start, const char *end)
{
    char *part = memory_check(strndup(start, (size_t)(end - start)));
    for (char *tab = part; (tab = strchr(tab, '\t')) != NULL;) {
        *tab = ' ';
    }
    char *printable = text_printable(part);
    free(part);
    return printable;
}

static void show_place(const char *line, uint32_t number, uint32_t column)
{
    size_t offset = column > 0 ? column - 1 : 0;
    const char *start = skip_characters(line, offset > EXCERPT_REACH ? offset - EXCERPT_REACH : 0);
    const char *fault = skip_characters(line, offset);
    char *before = excerpt(start, fault);
    char *after = excerpt(fault, skip_characters(fault, EXCERPT_REACH));

    report_note("%5u | %s%s", number, before, after);
    report_note("%5s | %*s^", "", (int)text_width(before, strlen(before)), "");
    free(before);
    free(after);
}

int model_source_report(const struct model_source *source, const struct kalmand_error *err)
{
    if (source->path == NULL || err->line == 0) {
        return server_report(err);
    }

    const char *name = strcmp(source->path, "-") == 0 ? "<stdin>" : source->path;
    report_note("%s:%u:%u: %s", name, err->line, err->column, err->message);

    const char *line = find_line(source->message.text, err->line);
    if (line != NULL && *line != '\0') {
        show_place(line, err->line, err->column);
    }
    return EXIT_FAILURE;
}

Kalmand__V1__Response *model_source_call(const struct model_source *source, struct invocation *call,
                                         const Kalmand__V1__Request *request)
{
    struct kalmand_error err;
    struct kalmand_client *client = server_connect(call);
    Kalmand__V1__Response *response = client != NULL ? kalmand_call(client, request, &err) : NULL;

    if (client != NULL && response == NULL) {
        model_source_report(source, &err);
    }
    return response;
}

void model_source_warn(const Kalmand__V1__ModelInfo *model)
{
    for (size_t i = 0; i < model->n_warnings; i++) {
        report_warning("%s", model->warnings[i]);
    }
}
