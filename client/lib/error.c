#include "error.h"

#include <stdarg.h>
#include <stdio.h>

static bool may_pass(enum kalmand_code code)
{
    return code == KALMAND_NO_SERVER || code == KALMAND_UNREACHABLE ||
           code == KALMAND_DISCONNECTED || code == KALMAND_TIMEOUT || code == KALMAND_BACKLOG_FULL;
}

enum kalmand_code kc_fail(struct kalmand_error *err, enum kalmand_code code, const char *format,
                          ...)
{
    if (err != NULL) {
        *err = (struct kalmand_error){.code = code, .retryable = may_pass(code)};
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(err->message, sizeof err->message, format, arguments);
        va_end(arguments);
    }
    return code;
}

enum kalmand_code kc_fail_memory(struct kalmand_error *err)
{
    return kc_fail(err, KALMAND_NO_MEMORY, "out of memory");
}

enum kalmand_code kc_fail_from_wire(struct kalmand_error *err, const Kalmand__V1__Error *wire)
{
    /* An error without a code must not read as success. */
    enum kalmand_code code = wire->code == 0 ? KALMAND_BAD_REPLY : (enum kalmand_code)wire->code;

    kc_fail(err, code, "%s", wire->message);
    if (err != NULL) {
        err->retryable = wire->retryable;
        err->line = wire->line;
        err->column = wire->column;
    }
    return code;
}

enum kalmand_code kc_fail_as(struct kalmand_error *err, const struct kalmand_error *cause)
{
    if (err != NULL) {
        *err = *cause;
    }
    return cause->code;
}

bool kc_ends_connection(const Kalmand__V1__Response *response)
{
    return response->id == 0 ||
           response->error->code == KALMAND__V1__ERROR_CODE__ERROR_CODE_UNAUTHENTICATED;
}
