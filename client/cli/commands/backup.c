#include "download.h"

static int run(struct invocation *call)
{
    Kalmand__V1__BackupRequest backup = KALMAND__V1__BACKUP_REQUEST__INIT;
    Kalmand__V1__Request request = KALMAND_REQUEST(BACKUP, backup, &backup);
    return download(call, &request, call->operands[0]);
}

const struct command command_backup = {
    .name = "backup",
    .operands = "FILE|-",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "copy the whole database while it is in use",
    .description = "Saves a consistent copy of the database, with all that was on disk when the "
                   "backup began. Streams carry on meanwhile. FILE appears only once it is "
                   "complete. To restore it, start kalmand on it with --db.",
    .example = "kalmanctl backup monday.db\n"
               "kalmanctl backup - | gzip > monday.db.gz",
    .options = {download_options},
    .patient = true,
    .run = run,
};
