#include "help.h"

#include "invocation.h"
#include "memory.h"

#include <stdlib.h>
#include <string.h>

enum { TERM_COLUMNS = 26 };

static void print_heading(const char *heading)
{
    output_string("\n");
    output_styled_text(heading, STYLE_BOLD);
    output_string("\n");
}

static void print_entry(const char *dashes, const char *name, const char *value, const char *text)
{
    char *term = memory_printf("  %s%s %s", dashes, name, value != NULL ? value : "");

    if (strlen(term) + 1 < TERM_COLUMNS) {
        output_printf("%-*s", TERM_COLUMNS, term);
    } else {
        output_printf("%s\n%*s", term, TERM_COLUMNS, "");
    }
    output_paragraph(text, TERM_COLUMNS);
    free(term);
}

static void print_options(const struct option_spec *list)
{
    for (; list != NULL && list->name != NULL; list++) {
        print_entry("--", list->name, list->value, list->help);
    }
}

static void print_paragraphs(const char *text)
{
    while (*text != '\0') {
        size_t size = strcspn(text, "\n");
        char *paragraph = memory_check(strndup(text, size));
        output_string("\n");
        output_paragraph(paragraph, 0);
        free(paragraph);
        text += size + strspn(text + size, "\n");
    }
}

static void print_example(const char *text)
{
    print_heading("Example");
    while (*text != '\0') {
        size_t size = strcspn(text, "\n");
        output_printf("  %.*s\n", (int)size, text);
        text += size + (text[size] != '\0');
    }
}

void help_overview(void)
{
    output_string("Usage: kalmanctl COMMAND [OPTION]...\n");
    print_paragraphs("Streams measurements to a kalmand server and shows what it makes of them.");

    print_heading("Commands");
    for (const struct command *const *each = commands; *each != NULL; each++) {
        print_entry("", (*each)->name, (*each)->operands, (*each)->summary);
    }
    print_heading("Options");
    print_options(invocation_options);
    print_example("kalmanctl create demo trend\n"
                  "kalmanctl simulate trend | kalmanctl feed demo -\n"
                  "kalmanctl plot demo");
    print_paragraphs("'kalmanctl COMMAND --help' says more about each command.");
}

void help_command(const struct command *command)
{
    output_printf("Usage: kalmanctl %s %s%s[OPTION]...\n", command->name, command->operands,
                  command->operands[0] != '\0' ? " " : "");
    print_paragraphs(command->description);

    print_heading("Options");
    for (size_t i = 0; i < COMMAND_MAX_OPTION_LISTS; i++) {
        print_options(command->options[i]);
    }
    print_options(invocation_options);
    print_example(command->example);
}
