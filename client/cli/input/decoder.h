/* Text in any encoding, as UTF-8. */
#ifndef KALMANCTL_DECODER_H
#define KALMANCTL_DECODER_H

#include "source.h"

#include <iconv.h>

enum { DECODER_CHUNK_BYTES = 32 * 1024 };

struct decoder {
    struct source *source;
    const char *requested; /* the encoding that the user named, or NULL */
    const char *encoding;  /* the one in use; NULL while bytes pass as they are */
    iconv_t conversion;
    bool started;
    bool broken; /* reading stopped at bytes that the encoding does not have */
    char bytes[DECODER_CHUNK_BYTES];
    size_t size;
};

bool decoder_knows(const char *encoding);

/* UTF-16 or UTF-32, by the byte-order mark or else by the zeros that ASCII has in UTF-16. NULL for
 * any other text. */
const char *decoder_detect(const char *bytes, size_t size);

/* Without an `encoding`, UTF-16 and UTF-32 are recognised, and all else passes as it is. */
void decoder_open(struct decoder *decoder, struct source *source, const char *encoding);
void decoder_close(struct decoder *decoder);
void decoder_rewind(struct decoder *decoder);

/* `text` has room for DECODER_CHUNK_BYTES. Returns 0 at the end, on failure, or when broken. */
size_t decoder_read(struct decoder *decoder, char *text);

/* Turns each byte that is not UTF-8 into the character it is in Windows-1252. Returns a string to
 * free, or NULL if the text is UTF-8 already. */
char *decoder_mend(const char *text);

#endif
