#include "http/admission.h"

#include <arpa/inet.h>
#include <string.h>
#include <strings.h>

static bool is_address(int family, const char *text, size_t length)
{
    char copy[INET6_ADDRSTRLEN] = {0};
    struct in6_addr address;
    if (length >= sizeof copy) {
        return false;
    }
    memcpy(copy, text, length);
    return inet_pton(family, copy, &address) == 1;
}

static bool is_listed(const char *names, const char *host, size_t length)
{
    while (names != NULL && *names != '\0') {
        size_t name_length = strcspn(names, ", ");
        if (length > 0 && name_length == length && strncasecmp(names, host, length) == 0) {
            return true;
        }
        names += name_length + strspn(names + name_length, ", ");
    }
    return false;
}

static bool is_port_or_nothing(const char *rest)
{
    return rest[0] == '\0' || (rest[0] == ':' && rest[1 + strspn(rest + 1, "0123456789")] == '\0');
}

/* The guard against DNS rebinding. A web page can point its own domain at this server's address,
 * and the browser then lets it read the answers. But its requests still name that domain in the
 * Host header, so only IP addresses, localhost and `names` are allowed there. */
static bool host_is_allowed(const char *header, const char *names)
{
    if (header[0] == '[') {
        const char *end = strchr(header, ']');
        return end != NULL && is_port_or_nothing(end + 1) &&
               is_address(AF_INET6, header + 1, (size_t)(end - header) - 1);
    }

    size_t length = strcspn(header, ":");
    return is_port_or_nothing(header + length) &&
           (is_address(AF_INET, header, length) || is_listed("localhost", header, length) ||
            is_listed(names, header, length));
}

static bool header_is(const struct exchange *exchange, const char *name, const char *expected)
{
    const char *value = exchange_header(exchange, name);
    return value != NULL && strcmp(value, expected) == 0;
}

static bool has_body(const struct exchange *exchange)
{
    return exchange_header(exchange, "Transfer-Encoding") != NULL ||
           (exchange_header(exchange, "Content-Length") != NULL &&
            !header_is(exchange, "Content-Length", "0"));
}

/* Another site's page could not read the answer, but it could keep the server busy. Following a
 * link from there is fine. */
static bool is_from_another_site(const struct exchange *exchange)
{
    return header_is(exchange, "Sec-Fetch-Site", "cross-site") &&
           !header_is(exchange, "Sec-Fetch-Dest", "document");
}

bool admission_check(struct exchange *exchange, const char *method)
{
    /* Browsers always send a Host; some health checkers do not. */
    const char *host = exchange_header(exchange, "Host");
    if (host != NULL && !host_is_allowed(host, exchange->options->hosts)) {
        return exchange_refuse(exchange, MHD_HTTP_MISDIRECTED_REQUEST, "unknown-host",
                               "this server is not known as '%.100s'; use its IP address, or add "
                               "the name to --http-hosts",
                               host);
    }
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        return exchange_refuse(exchange, MHD_HTTP_METHOD_NOT_ALLOWED, "bad-method",
                               "this interface only reads; use GET or HEAD");
    }
    if (has_body(exchange)) {
        return exchange_refuse(exchange, MHD_HTTP_BAD_REQUEST, "bad-request",
                               "a request cannot have a body");
    }
    if (is_from_another_site(exchange)) {
        return exchange_refuse(exchange, MHD_HTTP_FORBIDDEN, "forbidden",
                               "pages of other sites cannot use this server");
    }
    return true;
}
