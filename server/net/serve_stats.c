/* The stats request. Its one table also becomes the Prometheus metrics. */
#include "net/request.h"

static double resident_bytes(void)
{
    size_t bytes = 0;
    uv_resident_set_memory(&bytes);
    return (double)bytes;
}

bool serve_stats(struct call *call, const PB(Request) * request)
{
    (void)request;
    struct server *server = call->connection->server;
    const struct registry *registry = call->registry;
    const struct counters *counted = &server->counters;

    const struct {
        const char *name;
        double value;
        const char *help;
    } table[] = {
        {"uptime_seconds", (double)(uv_now(&server->loop) - server->started_ms) / 1000,
         "Time since the server started."},
        {"sessions", (double)registry->session_count, "Sessions, in memory or not."},
        {"live_sessions", (double)registry->by_name.count, "Sessions in memory."},
        {"live_session_bytes", (double)registry_memory_bytes(registry),
         "Memory of the live sessions and their models."},
        {"resident_bytes", resident_bytes(), "Memory of the whole process."},
        {"samples_total", (double)counted->samples, "Samples received, resends aside."},
        {"refused_samples_total", (double)counted->refused_samples,
         "Samples that were late, invalid or failed."},
        {"alarms_total", (double)counted->alarms, "Pushes in which a change alarm went off."},
        {"requests_total", (double)counted->requests, "Requests served."},
        {"errors_total", (double)counted->errors, "Errors sent."},
        {"denials_total", (double)counted->denials, "Requests refused for their token."},
        {"long_requests", (double)server->jobs, "Fits, histories and the like under way."},
        {"open_connections", (double)server->connection_count, "Connections now open."},
        {"accepted_connections_total", (double)counted->connections, "Connections accepted."},
        {"dropped_connections_total", (double)counted->dropped_connections,
         "Connections closed for a limit."},
        {"buffer_bytes", (double)server->buffer_bytes,
         "Memory of the connections' input and output."},
        {"commits_total", (double)registry->progress.commits, "Transactions written to disk."},
        {"queued_bytes", (double)registry->progress.queued_bytes, "Changes waiting for the disk."},
        {"database_bytes", (double)registry_file_bytes(registry),
         "Size of the database and its log."},
        {"disk_failing", registry->progress.failing, "1 while the database cannot be written."},
    };

    PB(StatsResponse) message = KALMAND__V1__STATS_RESPONSE__INIT;
    message.n_stats = sizeof table / sizeof table[0];
    message.stats = wire_new_list(call->arena, &kalmand__v1__stat__descriptor, message.n_stats);

    for (size_t i = 0; message.stats != NULL && i < message.n_stats; i++) {
        message.stats[i]->name = (char *)table[i].name;
        message.stats[i]->help = (char *)table[i].help;
        message.stats[i]->value = table[i].value;
        message.stats[i]->counter = strstr(table[i].name, "_total") != NULL;
    }
    return call_reply(call, RESPONSE(STATS, stats, &message), 0);
}
