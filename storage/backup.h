/* A consistent copy of a store's file, taken while it is being written. From any thread. */
#ifndef STORAGE_BACKUP_H
#define STORAGE_BACKUP_H

#include <stdatomic.h>

#include "store.h"

/* Returns a descriptor of the copy, which has no name any more, or -1. It needs room for the copy
 * beside the file, and gives up soon after `cancelled` is set. */
int store_backup(const char *path, atomic_bool *cancelled, char message[STORE_MESSAGE_BYTES]);

/* Removes what a crash during a backup left. */
void store_backup_remove_leftover(const char *path);

#endif
