#include "lines.h"

#include "memory.h"

#include <stdlib.h>
#include <string.h>

static const char byte_order_mark[] = "\xef\xbb\xbf";

void lines_open(struct lines *lines, struct source *source, const char *encoding)
{
    *lines = (struct lines){.buffer = memory_array(LINES_MAX_BYTES + DECODER_CHUNK_BYTES + 1, 1)};
    decoder_open(&lines->decoder, source, encoding);
}

void lines_close(struct lines *lines)
{
    decoder_close(&lines->decoder);
    free(lines->buffer);
    free(lines->mended);
}

void lines_rewind(struct lines *lines)
{
    decoder_rewind(&lines->decoder);
    lines->number = 0;
    lines->start = lines->end = 0;
    lines->after_return = false;
}

/* Moves the unfinished line to the front, and adds to it. */
static bool refill(struct lines *lines)
{
    struct decoder *decoder = &lines->decoder;
    struct source *source = decoder->source;

    lines->end -= lines->start;
    memmove(lines->buffer, lines->buffer + lines->start, lines->end);
    lines->start = 0;
    if (lines->end > LINES_MAX_BYTES) {
        return listener_fail_at(source->listener, source->name, lines->number + 1,
                                "this line is longer than 1 MiB, so it is no row of a table");
    }

    size_t size = decoder_read(decoder, lines->buffer + lines->end);
    lines->end += size;
    if (decoder->broken) {
        return listener_fail_at(source->listener, source->name, lines->number + 1,
                                "this is not %s text; name the right encoding with --encoding",
                                decoder->encoding);
    }
    return size > 0;
}

/* Extends `length` to the end of the line, or else of the buffer. */
static bool find_end(size_t *length, bool *ascii, struct lines *lines)
{
    char *line = lines->buffer + lines->start;
    char *at = line + *length;
    lines->buffer[lines->end] = '\n';
    for (;; at++) {
        unsigned char c = (unsigned char)*at;
        if (c > '\r' && c < 0x80) {
            continue;
        }
        if (c == '\n' || c == '\r') {
            break;
        }
        *ascii = *ascii && c < 0x80;
        if (c == '\0') {
            *at = ' ';
        }
    }
    *length = (size_t)(at - line);
    return lines->start + *length < lines->end;
}

/* A byte-order mark may start any line, since files get joined. */
static char *tidy(struct lines *lines, char *line)
{
    if (strncmp(line, byte_order_mark, strlen(byte_order_mark)) == 0) {
        line += strlen(byte_order_mark);
    }
    free(lines->mended);
    lines->mended = decoder_mend(line);
    if (lines->mended && lines->first_mended == 0) {
        lines->first_mended = lines->number;
    }
    return lines->mended ? lines->mended : line;
}

/* A stream's line is handed over at its carriage return, without waiting to see what follows. */
static void skip_line_feed(struct lines *lines)
{
    if (lines->after_return && lines->start < lines->end) {
        lines->start += lines->buffer[lines->start] == '\n';
        lines->after_return = false;
    }
}

char *lines_next(struct lines *lines)
{
    const struct source *source = lines->decoder.source;
    size_t length = 0;
    bool ascii = true;

    skip_line_feed(lines);
    while (!find_end(&length, &ascii, lines)) {
        if (refill(lines)) {
            skip_line_feed(lines);
        } else if (length == 0 || source->listener->failed || source_is_cut(source)) {
            return NULL;
        } else {
            lines->buffer[lines->end++] = '\n';
        }
    }

    char *line = lines->buffer + lines->start;
    lines->after_return = line[length] == '\r';
    line[length] = '\0';
    lines->start += length + 1;
    lines->number++;
    return ascii ? line : tidy(lines, line);
}
