#include "output/document.h"
#include "output/report.h"
#include "output/rows.h"
#include "output/text.h"
#include "server.h"

#include <stdlib.h>
#include <string.h>

static void list_for_person(const Kalmand__V1__ModelsResponse *models)
{
    size_t margin = 0;
    for (size_t i = 0; i < models->n_presets; i++) {
        size_t width = strlen(models->presets[i]->name) + 2;
        margin = width > margin ? width : margin;
    }
    for (size_t i = 0; i < models->n_presets; i++) {
        output_styled_text(models->presets[i]->name, STYLE_BOLD);
        output_repeat(" ", margin - strlen(models->presets[i]->name));
        output_paragraph(models->presets[i]->description, margin);
    }
}

static void list_as_rows(const Kalmand__V1__ModelsResponse *models, enum format format)
{
    struct rows *rows = rows_begin(format);
    rows_columns(rows, "name description");
    for (size_t i = 0; i < models->n_presets; i++) {
        rows_text(rows, models->presets[i]->name);
        rows_text(rows, models->presets[i]->description);
    }
    rows_end(rows);
}

static void print_preset(const Kalmand__V1__Preset *preset, enum format format)
{
    if (format != FORMAT_JSON) {
        output_lines(preset->text);
        return;
    }
    json_t *document = json_object();
    document_set(document, "name", document_text(preset->name));
    document_set(document, "description", document_text(preset->description));
    document_set(document, "text", document_text(preset->text));
    document_print(document);
}

static int find_preset(const Kalmand__V1__ModelsResponse *models, const struct invocation *call)
{
    struct text_guess guess = {.word = call->operands[0]};

    for (size_t i = 0; i < models->n_presets; i++) {
        if (strcmp(models->presets[i]->name, guess.word) == 0) {
            print_preset(models->presets[i], call->format);
            return EXIT_SUCCESS;
        }
        text_guess_offer(&guess, models->presets[i]->name);
    }
    if (guess.best != NULL) {
        return report_error("no preset '%s'; did you mean '%s'?", guess.word, guess.best);
    }
    return report_error("no preset '%s'; 'kalmanctl models' lists them", guess.word);
}

static int run(struct invocation *call)
{
    Kalmand__V1__ModelsRequest models = KALMAND__V1__MODELS_REQUEST__INIT;
    Kalmand__V1__Request request = KALMAND_REQUEST(MODELS, models, &models);
    Kalmand__V1__Response *response = server_call(call, &request);
    if (response == NULL) {
        return EXIT_FAILURE;
    }

    int status = EXIT_SUCCESS;
    if (call->operand_count > 0) {
        status = find_preset(response->models, call);
    } else if (call->format == FORMAT_TABLE) {
        list_for_person(response->models);
    } else {
        list_as_rows(response->models, call->format);
    }
    kalmand_response_free(response);
    return status;
}

const struct command command_models = {
    .name = "models",
    .operands = "[PRESET]",
    .max_operands = 1,
    .summary = "list the presets, or print one",
    .description = "Lists the models that the daemon has built in. With a name it prints that "
                   "preset's file, which documents its params and is a good start for your own.",
    .example = "kalmanctl models\n"
               "kalmanctl models cv2d > tracker.yaml",
    .run = run,
};
