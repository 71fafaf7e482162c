#include "download.h"

#include "output/progress.h"
#include "output/report.h"
#include "output/whole_file.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const struct option_spec download_options[] = {
    {.name = "force", .help = "replace FILE if it exists"},
    {0},
};

struct transfer {
    struct whole_file *file; /* NULL for standard output */
    uint64_t done_bytes, total_bytes;
};

static bool take_part(struct transfer *transfer, const Kalmand__V1__Data *part)
{
    transfer->done_bytes += part->bytes.len;
    if (part->total_bytes > 0) {
        transfer->total_bytes = part->total_bytes;
    }
    progress_show("Saving", transfer->done_bytes, transfer->total_bytes);

    if (transfer->file != NULL) {
        return whole_file_write(transfer->file, part->bytes.data, part->bytes.len);
    }
    output_bytes((const char *)part->bytes.data, part->bytes.len);
    return true;
}

static bool is_complete(const struct transfer *transfer)
{
    if (transfer->total_bytes == 0 || transfer->done_bytes == transfer->total_bytes) {
        return true;
    }
    report_error("the daemon announced %" PRIu64 " bytes and sent %" PRIu64, transfer->total_bytes,
                 transfer->done_bytes);
    return false;
}

static bool receive_parts(struct transfer *transfer, struct invocation *call,
                          const Kalmand__V1__Request *request)
{
    Kalmand__V1__Response *response = server_call(call, request);

    while (response != NULL) {
        uint64_t id = response->id;
        bool more = response->more;
        bool taken = take_part(transfer, response->data);
        kalmand_response_free(response);
        if (!taken || !more) {
            return taken && is_complete(transfer);
        }
        response = server_receive(call, id);
    }
    return false;
}

static int download_to_file(struct invocation *call, const Kalmand__V1__Request *request,
                            const char *path)
{
    struct whole_file file;
    if (!whole_file_begin(&file, path, option_given(call, "force"))) {
        return EXIT_FAILURE;
    }

    struct transfer transfer = {.file = &file};
    if (!receive_parts(&transfer, call, request)) {
        whole_file_discard(&file);
        return EXIT_FAILURE;
    }
    if (!whole_file_keep(&file)) {
        return EXIT_FAILURE;
    }
    report_note("Wrote %" PRIu64 " bytes to '%s'.", transfer.done_bytes, path);
    return EXIT_SUCCESS;
}

int download(struct invocation *call, const Kalmand__V1__Request *request, const char *path)
{
    if (strcmp(path, "-") != 0) {
        return download_to_file(call, request, path);
    }
    if (isatty(STDOUT_FILENO)) {
        return invocation_misuse(call, "the output is binary: name a file, or redirect it");
    }
    return receive_parts(&(struct transfer){0}, call, request) ? EXIT_SUCCESS : EXIT_FAILURE;
}
