/* Which requests are let in, going by their method and headers alone. */
#ifndef HTTP_ADMISSION_H
#define HTTP_ADMISSION_H

#include "http/exchange.h"

/* If this is false, the exchange has been refused. */
bool admission_check(struct exchange *exchange, const char *method);

#endif
