#include "base/error.h"

#include <stdio.h>

#include "base/text.h"

void error_format(struct error *err, enum error_code code, const char *format, va_list arguments)
{
    err->code = code;
    err->place = (struct place){0};
    vsnprintf(err->message, sizeof err->message, format, arguments);
    text_make_printable(err->message);
}

void error_set(struct error *err, enum error_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_format(err, code, format, arguments);
    va_end(arguments);
}
