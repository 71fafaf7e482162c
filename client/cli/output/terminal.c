#include "terminal.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { DEFAULT_COLUMNS = 80, DEFAULT_LINES = 24, MAX_SIZE = 2000 };

bool terminal_is_smart(int fd)
{
    const char *type = getenv("TERM");
    return isatty(fd) && (type == NULL || strcmp(type, "dumb") != 0);
}

const char *terminal_style(int fd, enum style style)
{
    static const char *const sequences[] = {
        [STYLE_PLAIN] = "\033[0m",   [STYLE_BOLD] = "\033[0;1m",   [STYLE_DIM] = "\033[0;2m",
        [STYLE_RED] = "\033[0;31m",  [STYLE_GREEN] = "\033[0;32m", [STYLE_YELLOW] = "\033[0;33m",
        [STYLE_BLUE] = "\033[0;34m", [STYLE_CYAN] = "\033[0;36m",
    };
    const char *no_color = getenv("NO_COLOR");
    bool wanted = no_color == NULL || no_color[0] == '\0';

    return wanted && terminal_is_smart(fd) ? sequences[style] : "";
}

static size_t choose_size(size_t measured, const char *variable, size_t fallback)
{
    const char *text = getenv(variable);
    size_t size = measured == 0 && text != NULL ? strtoul(text, NULL, 10) : measured;
    return size > 0 && size <= MAX_SIZE ? size : fallback;
}

static struct winsize measure(int fd)
{
    struct winsize size = {0};
    return ioctl(fd, TIOCGWINSZ, &size) == 0 ? size : (struct winsize){0};
}

size_t terminal_columns(int fd)
{
    return choose_size(measure(fd).ws_col, "COLUMNS", DEFAULT_COLUMNS);
}

size_t terminal_lines(int fd)
{
    return choose_size(measure(fd).ws_row, "LINES", DEFAULT_LINES);
}
