/* Splits HOST, HOST:PORT, [IPV6]:PORT or a bare IPv6 address. */
#ifndef KC_ADDRESS_H
#define KC_ADDRESS_H

#include <kalmand/client.h>

struct kc_address {
    char host[256];
    char port[8];
};

enum kalmand_code kc_address_parse(struct kc_address *address, const char *text,
                                   struct kalmand_error *err);

#endif
