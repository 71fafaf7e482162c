#include "memory.h"
#include "output/progress.h"
#include "output/report.h"
#include "server.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PART_BYTES = 1 << 20 };

/* 0 for a pipe. */
static uint64_t size_of(FILE *file)
{
    struct stat status;
    return fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode) ? (uint64_t)status.st_size
                                                                        : 0;
}

static bool read_part(Kalmand__V1__ImportRequest *part, FILE *file, const char *path)
{
    part->offset += part->bytes.len;
    part->bytes.len = fread(part->bytes.data, 1, PART_BYTES, file);
    part->last = part->bytes.len < PART_BYTES;

    if (ferror(file)) {
        report_error("cannot read %s: %s", path, strerror(errno));
        return false;
    }
    if (part->offset + part->bytes.len == 0) {
        report_error("%s is empty", path);
        return false;
    }
    return true;
}

static bool send_part(struct invocation *call, Kalmand__V1__ImportRequest *part)
{
    Kalmand__V1__Request request = KALMAND_REQUEST(IMPORT_SESSION, import_session, part);
    Kalmand__V1__Response *response = server_call(call, &request);
    bool sent = response != NULL;
    kalmand_response_free(response);
    return sent;
}

static int upload(struct invocation *call, FILE *file, const char *path)
{
    Kalmand__V1__ImportRequest part = KALMAND__V1__IMPORT_REQUEST__INIT;
    part.session = (char *)call->operands[0];
    part.bytes.data = memory_array(PART_BYTES, 1);

    uint64_t total_bytes = size_of(file);
    bool ok = true;
    while (ok && !part.last) {
        progress_show("Sending", part.offset + part.bytes.len, total_bytes);
        ok = read_part(&part, file, path) && send_part(call, &part);
    }
    free(part.bytes.data);

    if (ok) {
        report_note("Imported '%s'.", part.session);
    }
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(struct invocation *call)
{
    const char *path = call->operands[1];
    if (strcmp(path, "-") == 0) {
        return isatty(STDIN_FILENO)
                   ? invocation_misuse(call, "the input is binary: name a file, or redirect it")
                   : upload(call, stdin, "standard input");
    }

    FILE *file = fopen(path, "rbe");
    if (file == NULL) {
        return report_error("cannot read %s: %s", path, strerror(errno));
    }
    int status = upload(call, file, path);
    fclose(file);
    return status;
}

const struct command command_import = {
    .name = "import",
    .operands = "NAME FILE|-",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "make a session from an exported file",
    .description = "Makes the session NAME, which must not exist, from a file that 'kalmanctl "
                   "export' saved. The daemon checks all of the file first.",
    .example = "kalmanctl import nile nile.session\n"
               "kalmanctl export nile - | kalmanctl import nile-copy -",
    .patient = true,
    .run = run,
};
