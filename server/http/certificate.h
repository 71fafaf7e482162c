/* A certificate chain and its key, shared by the connections that began while it was current.
 * References may be taken and released on any thread. */
#ifndef HTTP_CERTIFICATE_H
#define HTTP_CERTIFICATE_H

#include <gnutls/gnutls.h>

#include "base/error.h"

struct certificate;

/* Reads PEM files. The caller holds the one reference. */
struct certificate *certificate_load(const char *chain_path, const char *key_path,
                                     struct error *err);

/* Has a session that has not yet shaken hands present it. Returns a reference for the session. */
struct certificate *certificate_lend(struct certificate *certificate, gnutls_session_t session);

/* Accepts NULL. */
void certificate_release(struct certificate *certificate);

#endif
