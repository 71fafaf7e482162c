#include "net/tls.h"

#include <openssl/err.h>
#include <string.h>

enum { RECORD_BYTES = 16 << 10, HANDSHAKE_RECORD = 0x16, VERSION_MAJOR = 3 };

/* A peer can make us answer without reading the answers, as with key updates. */
enum { MOST_OUTGOING_BYTES = 1 << 20 };

static int refuse_password(char *buffer, int size, int writing, void *context)
{
    (void)buffer;
    (void)size;
    (void)writing;
    (void)context;
    return -1;
}

SSL_CTX *tls_context_load(const char *cert_path, const char *key_path, struct error *err)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (context == NULL) {
        fail_memory(err);
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_default_passwd_cb(context, refuse_password);

    ERR_clear_error();
    bool has_cert = SSL_CTX_use_certificate_chain_file(context, cert_path) == 1;
    if (has_cert && SSL_CTX_use_PrivateKey_file(context, key_path, SSL_FILETYPE_PEM) == 1 &&
        SSL_CTX_check_private_key(context) == 1) {
        return context;
    }

    unsigned long code = ERR_get_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    error_set(err, ERROR_BAD_REQUEST, "cannot use %s as %s: %s", has_cert ? key_path : cert_path,
              has_cert ? "the certificate's unencrypted PEM key" : "a PEM certificate",
              reason != NULL ? reason : "unknown error");
    ERR_clear_error();
    SSL_CTX_free(context);
    return NULL;
}

bool tls_could_start(const uint8_t *bytes, size_t size)
{
    return bytes[0] == HANDSHAKE_RECORD && (size < 2 || bytes[1] == VERSION_MAJOR);
}

bool tls_start(struct tls *tls, SSL_CTX *context)
{
    BIO *in = BIO_new(BIO_s_mem());
    BIO *out = BIO_new(BIO_s_mem());
    tls->ssl = in != NULL && out != NULL ? SSL_new(context) : NULL;

    if (tls->ssl == NULL) {
        BIO_free(in);
        BIO_free(out);
        return false;
    }
    SSL_set_bio(tls->ssl, in, out);
    SSL_set_accept_state(tls->ssl);
    return true;
}

void tls_free(struct tls *tls)
{
    SSL_free(tls->ssl);
    buffer_free(&tls->outgoing);
    tls->ssl = NULL;
}

bool tls_feed(struct tls *tls, const void *bytes, size_t size)
{
    size_t written = 0;
    return BIO_write_ex(SSL_get_rbio(tls->ssl), bytes, size, &written) == 1 && written == size;
}

size_t tls_incoming_bytes(const struct tls *tls)
{
    return tls->ssl != NULL ? BIO_ctrl_pending(SSL_get_rbio(tls->ssl)) : 0;
}

static bool collect_outgoing(struct tls *tls)
{
    BIO *out = SSL_get_wbio(tls->ssl);
    char *bytes = NULL;
    long size = BIO_get_mem_data(out, &bytes);
    return size == 0 || (tls->outgoing.size < MOST_OUTGOING_BYTES &&
                         buffer_append(&tls->outgoing, bytes, (size_t)size) && BIO_reset(out) == 1);
}

enum tls_result tls_decrypt(struct tls *tls, struct buffer *plain)
{
    uint8_t record[RECORD_BYTES];
    size_t size = 0;

    /* SSL_get_error reads a queue that other connections on this thread share. */
    ERR_clear_error();
    while (SSL_read_ex(tls->ssl, record, sizeof record, &size) == 1) {
        if (!buffer_append(plain, record, size)) {
            return TLS_FAILED;
        }
    }

    int why = SSL_get_error(tls->ssl, 0);
    tls->established |= SSL_is_init_finished(tls->ssl) == 1;
    tls->failed =
        !collect_outgoing(tls) || (why != SSL_ERROR_WANT_READ && why != SSL_ERROR_ZERO_RETURN);
    return tls->failed ? TLS_FAILED : why == SSL_ERROR_WANT_READ ? TLS_OPEN : TLS_ENDED;
}

bool tls_encrypt(struct tls *tls, const uint8_t *plain, size_t size)
{
    size_t written = 0;
    return SSL_write_ex(tls->ssl, plain, size, &written) == 1 && collect_outgoing(tls);
}

void tls_end(struct tls *tls)
{
    if (tls->established && !tls->failed && !(SSL_get_shutdown(tls->ssl) & SSL_SENT_SHUTDOWN)) {
        SSL_shutdown(tls->ssl);
        collect_outgoing(tls);
    }
}
