#include "report.h"

#include "memory.h"
#include "progress.h"
#include "terminal.h"
#include "text.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

__attribute__((format(printf, 3, 0))) static void report(const char *prefix, enum style style,
                                                         const char *format, va_list arguments)
{
    char *message = memory_vprintf(format, arguments);
    char *printable = text_printable(message);

    progress_clear();
    if (prefix != NULL) {
        fprintf(stderr, "%s%s:%s ", terminal_style(STDERR_FILENO, style), prefix,
                terminal_style(STDERR_FILENO, STYLE_PLAIN));
    }
    fprintf(stderr, "%s\n", printable);
    free(printable);
    free(message);
}

int report_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report("kalmanctl", STYLE_RED, format, arguments);
    va_end(arguments);
    return EXIT_FAILURE;
}

void report_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report("warning", STYLE_YELLOW, format, arguments);
    va_end(arguments);
}

void report_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(NULL, STYLE_PLAIN, format, arguments);
    va_end(arguments);
}
