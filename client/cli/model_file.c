#include "model_file.h"

#include "frame.h"
#include "input/decoder.h"
#include "memory.h"
#include "output/report.h"

#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_FILE_BYTES = FRAME_MAX_REQUEST_BYTES };

static const char utf8_mark[] = "\xef\xbb\xbf";

/* `bytes` has room for one more than the limit. */
static bool read_bytes(char *bytes, size_t *size, const char *path)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (file == NULL) {
        report_error("cannot read model file '%s': %s", path, strerror(errno));
        return false;
    }

    *size = fread(bytes, 1, MAX_FILE_BYTES + 1, file);
    bool failed = ferror(file) != 0;
    if (failed) {
        report_error("cannot read model file '%s': %s", path, strerror(errno));
    } else if (*size > MAX_FILE_BYTES) {
        report_error("'%s' is too large for a model: over %d bytes", path, MAX_FILE_BYTES);
    }
    if (file != stdin) {
        fclose(file);
    }
    return !failed && *size <= MAX_FILE_BYTES;
}

/* `text` has room for twice the size. */
static bool decode(char *text, size_t *length, char *bytes, size_t size)
{
    const char *encoding = decoder_detect(bytes, size);
    iconv_t converter = iconv_open("UTF-8", encoding != NULL ? encoding : "UTF-8");
    if ((intptr_t)converter == -1) {
        return false;
    }
    char *end = text;
    size_t room = 2 * size;
    bool converted = iconv(converter, &bytes, &size, &end, &room) != (size_t)-1;
    iconv_close(converter);
    *length = (size_t)(end - text);
    return converted;
}

static char *to_text(char *bytes, size_t size, const char *path)
{
    char *text = memory_array(size + 1, 2);
    size_t length = 0;

    if (!decode(text, &length, bytes, size) || strlen(text) != length) {
        size_t line = 1;
        for (const char *at = text; *at != '\0'; at++) {
            line += *at == '\n';
        }
        report_error("line %zu of model file '%s' is not text in UTF-8 or UTF-16; save it as UTF-8",
                     line, path);
        free(text);
        return NULL;
    }
    if (strncmp(text, utf8_mark, strlen(utf8_mark)) == 0) {
        memmove(text, text + strlen(utf8_mark), length + 1 - strlen(utf8_mark));
    }
    if (text[strspn(text, " \t\r\n")] == '\0') {
        report_error("model file '%s' is empty", path);
        free(text);
        return NULL;
    }
    return text;
}

char *model_file_read(const char *path)
{
    char *bytes = memory_array(MAX_FILE_BYTES + 1, 1);
    size_t size = 0;
    char *text = read_bytes(bytes, &size, path) ? to_text(bytes, size, path) : NULL;

    free(bytes);
    return text;
}
