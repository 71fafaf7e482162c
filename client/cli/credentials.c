#include "credentials.h"

#include "memory.h"
#include "output/report.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { MAX_FILE_BYTES = 1024 };

/* The one word in `text`, to free. The message for anything else must not quote it. */
static char *lone_word(const char *text, size_t size, const char *origin)
{
    size_t start = strspn(text, " \t\r\n");
    size_t end = start;
    while (isgraph((unsigned char)text[end])) {
        end++;
    }

    if (end == start || end + strspn(text + end, " \t\r\n") != size || size > MAX_FILE_BYTES) {
        report_error("%s should hold a token and nothing else, as 'kalmand token' prints it",
                     origin);
        return NULL;
    }
    return memory_check(strndup(text + start, end - start));
}

/* A path that cannot be opened goes unquoted too: it may be a token in the wrong place. */
static char *read_token(const char *path, const char *named_by)
{
    char text[MAX_FILE_BYTES + 2] = {0};
    FILE *file = fopen(path, "re");
    size_t size = file != NULL ? fread(text, 1, sizeof text - 1, file) : 0;

    char *token = NULL;
    if (file == NULL || ferror(file)) {
        report_error("cannot read the file that %s names: %s", named_by, strerror(errno));
    } else {
        token = lone_word(text, size, path);
    }
    if (file != NULL) {
        fclose(file);
    }
    return token;
}

bool credentials_token(char **token, const struct invocation *call)
{
    const char *text = invocation_variable("KALMAND_TOKEN");
    const char *path = invocation_variable("KALMAND_TOKEN_FILE");

    if (option_given(call, "token-file")) {
        *token = read_token(option_text(call, "token-file"), "--token-file");
    } else if (text != NULL) {
        *token = lone_word(text, strlen(text), "KALMAND_TOKEN");
    } else if (path != NULL) {
        *token = read_token(path, "KALMAND_TOKEN_FILE");
    } else {
        *token = NULL;
        return true;
    }
    return *token != NULL;
}

bool credentials_use_tls(const char *address)
{
    return strncmp(address, "tls://", strlen("tls://")) == 0;
}

const char *credentials_tls_ca(const struct invocation *call, const char *address)
{
    /* The variable may be meant for other servers. The option is not, so the library objects. */
    if (option_given(call, "tls-ca") || !credentials_use_tls(address)) {
        return option_text(call, "tls-ca");
    }
    return invocation_variable("KALMAND_TLS_CA");
}
