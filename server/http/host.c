#include "http/host.h"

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

bool host_is_allowed(const char *header, const char *names)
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
