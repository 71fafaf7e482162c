#include "session/sources.h"

#include <stdlib.h>
#include <string.h>

#include "base/limits.h"

struct source *sources_find(const struct sources *sources, const char *name)
{
    struct source *source = sources->latest;
    while (source != NULL && strcmp(source->name, name) != 0) {
        source = source->next;
    }
    return source;
}

static struct source *new_source(const char *name)
{
    struct source *source = calloc(1, sizeof *source + strlen(name) + 1);
    if (source != NULL) {
        memcpy(source->name, name, strlen(name) + 1);
    }
    return source;
}

struct source *sources_prepare(const struct sources *sources, const char *name)
{
    struct source *source = sources_find(sources, name);
    return source != NULL ? source : new_source(name);
}

static void bring_to_front(struct sources *sources, struct source *source)
{
    struct source **at = &sources->latest;
    for (size_t passed = 1; *at != NULL && *at != source; passed++) {
        if (passed == LIMIT_SOURCES) {
            free(*at);
            *at = NULL;
        } else {
            at = &(*at)->next;
        }
    }

    if (*at == source) {
        *at = source->next;
    }
    source->next = sources->latest;
    sources->latest = source;
}

uint64_t source_durable_sequence(const struct source *source, uint64_t durable_ticket)
{
    return source->ticket <= durable_ticket ? source->marked : source->durable;
}

void sources_advance(struct sources *sources, struct source *source, uint64_t sequence,
                     uint64_t ticket, uint64_t durable_ticket)
{
    /* The mark moves on only once it is reached, or a steady stream would never reach it. */
    if (source->ticket <= durable_ticket || source->ticket == ticket) {
        source->durable = source_durable_sequence(source, durable_ticket);
        source->marked = sequence;
        source->ticket = ticket;
    }
    source->sequence = sequence;
    bring_to_front(sources, source);
}

void sources_archive(struct sources *sources, struct archive *archive)
{
    size_t count = 0;
    for (const struct source *source = sources->latest; source != NULL; source = source->next) {
        count++;
    }
    archive_count(archive, count, LIMIT_SOURCES);

    for (struct source **at = &sources->latest; count > 0; count--, at = &(*at)->next) {
        char name[LIMIT_SOURCE_BYTES + 1];
        archive_text(archive, *at != NULL ? (*at)->name : name, sizeof name);

        bool fresh = *at == NULL;
        *at = fresh ? new_source(name) : *at;
        if (*at == NULL) {
            archive_out_of_memory(archive);
            return;
        }
        archive_count(archive, (*at)->sequence, INT64_MAX / 2);
        (*at)->marked = fresh ? (*at)->sequence : (*at)->marked;
    }
}

void sources_free(struct sources *sources)
{
    while (sources->latest != NULL) {
        struct source *next = sources->latest->next;
        free(sources->latest);
        sources->latest = next;
    }
}
