/* The part of output.h that keeps text from being taken for anything else. */
#include "output.h"

#include "memory.h"
#include "text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* The length of a word that needs no care in any format, or else 0. Most text is such a word. */
static size_t plain_length(const char *text)
{
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) || text[length] == '_') {
        length++;
    }
    return text[length] == '\0' ? length : 0;
}

void output_text(const char *text)
{
    char *printable = text_printable(text);
    output_string(printable);
    free(printable);
}

void output_lines(const char *text)
{
    while (*text != '\0') {
        size_t size = strcspn(text, "\t\r\n");
        char *part = memory_check(strndup(text, size));
        output_text(part);
        free(part);

        text += size + (text[size] == '\r' && text[size + 1] == '\n');
        output_string(*text == '\t' ? "\t" : "\n");
        text += *text != '\0';
    }
}

/* A spreadsheet runs a cell that starts so as a formula, unless an apostrophe comes first. */
static bool starts_formula(const char *text)
{
    char first = text[strspn(text, " ")];
    return first != '\0' && strchr("=+-@", first) != NULL;
}

void output_csv_text(const char *text)
{
    size_t length = plain_length(text);
    if (length > 0) {
        output_bytes(text, length);
        return;
    }

    char *printable = text_printable(text);
    const char *quote = strpbrk(printable, ",;\"") != NULL ? "\"" : "";
    output_string(quote);
    output_string(starts_formula(printable) ? "'" : "");
    for (const char *at = printable; *at != '\0'; at++) {
        /* Where semicolons separate cells, one more cell begins after each. */
        bool guard = *at == ';' && starts_formula(at + 1);
        output_bytes(at, 1);
        output_string(*at == '"' ? "\"" : guard ? "'" : "");
    }
    output_string(quote);
    free(printable);
}

static size_t write_json_character(const char *text)
{
    uint32_t character = 0;
    size_t length = text_decode(&character, text);

    if (length == 0) {
        output_string("\\ufffd");
        return 1;
    }
    if (character == '\n') {
        output_string("\\n");
    } else if (!text_is_printable(character)) {
        output_printf("\\u%04x", (unsigned)character);
    } else {
        output_string(character == '"' || character == '\\' ? "\\" : "");
        output_bytes(text, length);
    }
    return length;
}

void output_json_text(const char *text)
{
    size_t at = plain_length(text);

    output_bytes("\"", 1);
    output_bytes(text, at);
    while (text[at] != '\0') {
        at += write_json_character(text + at);
    }
    output_bytes("\"", 1);
}

void output_xml_text(const char *text)
{
    char *printable = text_printable(text);

    for (const char *at = printable; *at != '\0'; at++) {
        if (strchr("<>&\"'", *at) != NULL) {
            output_printf("&#%d;", *at);
        } else {
            output_bytes(at, 1);
        }
    }
    free(printable);
}
