#include "http/certificate.h"

#include <stdatomic.h>
#include <stdlib.h>

struct certificate {
    gnutls_certificate_credentials_t credentials;
    atomic_size_t references;
};

struct certificate *certificate_load(const char *chain_path, const char *key_path,
                                     struct error *err)
{
    struct certificate *certificate = malloc(sizeof *certificate);
    if (certificate == NULL ||
        gnutls_certificate_allocate_credentials(&certificate->credentials) < 0) {
        free(certificate);
        fail_memory(err);
        return NULL;
    }
    atomic_init(&certificate->references, 1);

    int result = gnutls_certificate_set_x509_key_file(certificate->credentials, chain_path,
                                                      key_path, GNUTLS_X509_FMT_PEM);
    if (result < 0) {
        error_set(err, ERROR_BAD_REQUEST, "cannot serve HTTPS with %s and %s: %s", chain_path,
                  key_path, gnutls_strerror(result));
        certificate_release(certificate);
        return NULL;
    }
    return certificate;
}

struct certificate *certificate_lend(struct certificate *certificate, gnutls_session_t session)
{
    /* Should this fail, so does the handshake. */
    gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, certificate->credentials);
    atomic_fetch_add(&certificate->references, 1);
    return certificate;
}

void certificate_release(struct certificate *certificate)
{
    if (certificate != NULL && atomic_fetch_sub(&certificate->references, 1) == 1) {
        gnutls_certificate_free_credentials(certificate->credentials);
        free(certificate);
    }
}
