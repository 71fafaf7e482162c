/* Carrying on after a lost connection or a retryable error. */
#ifndef KC_RECOVERY_H
#define KC_RECOVERY_H

#include "state.h"

/* The attempts of one blocking call, which starts with it zeroed. */
struct kc_outage {
    int64_t start_ms;
    unsigned attempts;
};

/* Reconnects, learns what the server has, and resends the rest. When it gives up it returns the
 * last failure, in `cause` too; by then every request is answered, and pushes are deferred. */
enum kalmand_code kc_recover(struct kalmand_client *client, struct kc_outage *outage,
                             struct kalmand_error *cause);

#endif
