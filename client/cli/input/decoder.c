#include "decoder.h"

#include "memory.h"
#include "output/text.h"

#include <errno.h>
#include <string.h>

static bool open_conversion(iconv_t *conversion, const char *encoding)
{
    *conversion = iconv_open("UTF-8", encoding);
    return (intptr_t)*conversion != -1;
}

bool decoder_knows(const char *encoding)
{
    iconv_t conversion;
    return *encoding && open_conversion(&conversion, encoding) && iconv_close(conversion) == 0;
}

void decoder_open(struct decoder *decoder, struct source *source, const char *encoding)
{
    *decoder = (struct decoder){.source = source, .requested = encoding};
}

void decoder_close(struct decoder *decoder)
{
    if (decoder->encoding) {
        iconv_close(decoder->conversion);
    }
}

void decoder_rewind(struct decoder *decoder)
{
    decoder_close(decoder);
    source_rewind(decoder->source);
    decoder_open(decoder, decoder->source, decoder->requested);
}

static bool starts_with(const char *bytes, size_t size, const char *mark, size_t mark_size)
{
    return size >= mark_size && memcmp(bytes, mark, mark_size) == 0;
}

const char *decoder_detect(const char *bytes, size_t size)
{
    if (starts_with(bytes, size, "\xff\xfe\0\0", 4)) {
        return "UTF-32LE";
    }
    if (starts_with(bytes, size, "\0\0\xfe\xff", 4)) {
        return "UTF-32BE";
    }

    const char *b = bytes;
    bool four = size >= 4;
    if (starts_with(bytes, size, "\xff\xfe", 2) || (four && b[0] && !b[1] && b[2] && !b[3])) {
        return "UTF-16LE";
    }
    if (starts_with(bytes, size, "\xfe\xff", 2) || (four && !b[0] && b[1] && !b[2] && b[3])) {
        return "UTF-16BE";
    }
    return NULL;
}

/* What a file that is plainly no text is, and what to do with it. */
static const char *detect_other_format(const char *bytes, size_t size)
{
    if (starts_with(bytes, size, "\x1f\x8b", 2)) {
        return "is compressed; unpack it, or give <(zcat FILE)";
    }
    if (starts_with(bytes, size, "PK\3\4", 4) || starts_with(bytes, size, "\xd0\xcf\x11\xe0", 4)) {
        return "is a workbook or an archive; save the table as CSV";
    }
    if (starts_with(bytes, size, "PAR1\x15", 5)) {
        return "is a Parquet file; save the table as CSV";
    }
    return NULL;
}

static bool fill(struct decoder *decoder)
{
    size_t size = source_read(decoder->source, decoder->bytes + decoder->size,
                              sizeof decoder->bytes - decoder->size);
    decoder->size += size;
    return size > 0;
}

static bool start(struct decoder *decoder)
{
    struct source *source = decoder->source;
    decoder->started = true;
    fill(decoder);

    const char *complaint = detect_other_format(decoder->bytes, decoder->size);
    if (complaint) {
        return listener_fail(source->listener, "%s %s", source->name, complaint);
    }
    const char *encoding =
        decoder->requested ? decoder->requested : decoder_detect(decoder->bytes, decoder->size);
    if (encoding && !open_conversion(&decoder->conversion, encoding)) {
        return listener_fail(source->listener, "this system cannot read %s, which %s is in",
                             encoding, source->name);
    }
    decoder->encoding = encoding;
    return true;
}

static size_t pass_through(struct decoder *decoder, char *text)
{
    size_t size = decoder->size;
    if (size == 0) {
        return source_read(decoder->source, text, DECODER_CHUNK_BYTES);
    }
    memcpy(text, decoder->bytes, size);
    decoder->size = 0;
    return size;
}

/* Converts the bytes at hand, and keeps any that start an unfinished character. */
static size_t convert(struct decoder *decoder, char *text)
{
    char *in = decoder->bytes;
    size_t room = DECODER_CHUNK_BYTES;
    size_t outcome = iconv(decoder->conversion, &in, &decoder->size, &text, &room);
    decoder->broken = outcome == (size_t)-1 && errno == EILSEQ && room == DECODER_CHUNK_BYTES;
    memmove(decoder->bytes, in, decoder->size);
    return DECODER_CHUNK_BYTES - room;
}

size_t decoder_read(struct decoder *decoder, char *text)
{
    if (!decoder->started && !start(decoder)) {
        return 0;
    }
    if (!decoder->encoding) {
        return pass_through(decoder, text);
    }
    size_t size = 0;
    while ((size = convert(decoder, text)) == 0 && !decoder->broken) {
        if (!fill(decoder)) {
            decoder->broken = decoder->size > 0 && !source_is_cut(decoder->source);
            break;
        }
    }
    return size;
}

/* How many bytes the text starts with that are UTF-8. */
static size_t valid_length(const char *text)
{
    const char *at = text;
    uint32_t character = 0;
    for (size_t size; *at != '\0' && (size = text_decode(&character, at)) > 0;) {
        at += size;
    }
    return (size_t)(at - text);
}

/* No character of Windows-1252 takes more than three bytes. Five of its bytes are unassigned. */
static char *mend_byte(char *out, char byte)
{
    static iconv_t conversion;
    static bool opened;
    opened = opened || open_conversion(&conversion, "WINDOWS-1252");

    char *in = &byte;
    size_t size = 1;
    size_t room = 3;
    if (!opened || iconv(conversion, &in, &size, &out, &room) == (size_t)-1) {
        *out++ = '?';
    }
    return out;
}

char *decoder_mend(const char *text)
{
    if (text[valid_length(text)] == '\0') {
        return NULL;
    }
    char *mended = memory_array(strlen(text) + 1, 3);
    char *out = mended;
    while (*text != '\0') {
        size_t length = valid_length(text);
        out = length > 0 ? mempcpy(out, text, length) : mend_byte(out, *text);
        text += length > 0 ? length : 1;
    }
    return mended;
}
