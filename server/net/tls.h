/* TLS between a connection's socket and its buffers. OpenSSL sees only memory, so the loop stays in
 * charge of every read and write. */
#ifndef NET_TLS_H
#define NET_TLS_H

#include <openssl/ssl.h>

#include "base/buffer.h"
#include "base/error.h"

/* From PEM files. Free it with SSL_CTX_free; connections that use it keep it alive. */
SSL_CTX *tls_context_load(const char *cert_path, const char *key_path, struct error *err);

struct tls {
    SSL *ssl;
    bool established;
    bool failed;
    struct buffer outgoing; /* encrypted, and ready for the socket */
};

/* Whether the first bytes from a peer could be the start of a handshake. */
bool tls_could_start(const uint8_t *bytes, size_t size);

bool tls_start(struct tls *tls, SSL_CTX *context);
void tls_free(struct tls *tls);

/* Takes bytes from the socket. They wait, counted by tls_incoming_bytes, for tls_decrypt. */
bool tls_feed(struct tls *tls, const void *bytes, size_t size);
size_t tls_incoming_bytes(const struct tls *tls);

enum tls_result { TLS_OPEN, TLS_ENDED, TLS_FAILED };

/* These three may add to `outgoing`. */
enum tls_result tls_decrypt(struct tls *tls, struct buffer *plain);
bool tls_encrypt(struct tls *tls, const uint8_t *plain, size_t size);
void tls_end(struct tls *tls);

#endif
