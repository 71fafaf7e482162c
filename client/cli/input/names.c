#include "names.h"

#include "ascii.h"

#include <string.h>
#include <strings.h>

enum { STEM_SIZE = 128 };

static const char *const time_names[] = {"time", "timestamp", "date", "datetime", NULL};

static const char *const likely_time_names[] = {
    "t",     "ts",      "epoch",       "unix",    "unixtime", "epochtime",
    "utc",   "elapsed", "elapsedtime", "seconds", "millis",   "micros",
    "datum", "zeit",    "uhrzeit",     "fecha",   "hora",     NULL,
};

static const char *const date_names[] = {"date", "datetime", "datum", "fecha", NULL};

/* The endings that may follow the name of a time, longest first, and the units they stand for. */
static const struct {
    const char *ending, *unit;
} time_endings[] = {
    {"milliseconds", "ms"},
    {"microseconds", "us"},
    {"nanoseconds", "ns"},
    {"seconds", "s"},
    {"minutes", "min"},
    {"millis", "ms"},
    {"micros", "us"},
    {"hours", "h"},
    {"days", "d"},
    {"msec", "ms"},
    {"usec", "us"},
    {"nsec", "ns"},
    {"sec", "s"},
    {"min", "min"},
    {"utc", ""},
    {"µs", "us"},
    {"ms", "ms"},
    {"us", "us"},
    {"ns", "ns"},
    {"s", "s"},
    {"h", "h"},
    {"d", "d"},
    {NULL, NULL},
};

/* Other labels for the names that presets take. */
static const struct {
    const char *name, *stem;
} synonyms[] = {{"lat", "latitude"}, {"lon", "longitude"}, {"lon", "long"}, {"lon", "lng"}};

static bool is_synonym(const char *stem, const char *name)
{
    for (size_t i = 0; i < sizeof synonyms / sizeof synonyms[0]; i++) {
        if (strcmp(synonyms[i].name, name) == 0 && strcmp(synonyms[i].stem, stem) == 0) {
            return true;
        }
    }
    return false;
}

/* The letters and digits before any bracket, in lower case. */
static void find_stem(char stem[STEM_SIZE], const char *label)
{
    size_t length = 0;
    for (; *label != '\0' && *label != '(' && *label != '[' && length + 1 < STEM_SIZE; label++) {
        if (ascii_is_letter(*label) || ascii_is_digit(*label) || (unsigned char)*label >= 0x80 ||
            *label == '%') {
            stem[length++] = (char)ascii_lower(*label);
        }
    }
    stem[length] = '\0';
}

enum name_match name_match(const char *label, const char *name)
{
    if (strcasecmp(label, name) == 0) {
        return strcmp(label, name) == 0 ? NAME_EXACT : NAME_OTHER_CASE;
    }
    char label_stem[STEM_SIZE];
    char name_stem[STEM_SIZE];
    find_stem(label_stem, label);
    find_stem(name_stem, name);
    bool comparable = *name_stem != '\0' && !strpbrk(name, "([");
    if (comparable && strcmp(label_stem, name_stem) == 0) {
        return NAME_SIMILAR;
    }
    return is_synonym(label_stem, name) ? NAME_SYNONYM : NAME_DIFFERENT;
}

static bool is_listed(const char *stem, size_t length, const char *const *names)
{
    for (; *names; names++) {
        if (strlen(*names) == length && strncmp(*names, stem, length) == 0) {
            return true;
        }
    }
    return false;
}

static enum name_time rank_stem(const char *stem, size_t length)
{
    if (is_listed(stem, length, time_names)) {
        return NAME_TIME;
    }
    return is_listed(stem, length, likely_time_names) ? NAME_LIKELY_TIME : NAME_NO_TIME;
}

/* Splits "timestampms" into a name, whose rank it returns, and a unit. */
static enum name_time split_stem(const char **unit, const char *stem)
{
    size_t length = strlen(stem);
    for (size_t i = 0; time_endings[i].ending; i++) {
        size_t size = strlen(time_endings[i].ending);
        if (size > length || strcmp(stem + length - size, time_endings[i].ending) != 0) {
            continue;
        }
        /* Td and Th are temperatures, and T_min is one too. */
        bool too_short = length - size == 1 && stem[length - 1] != 's' && stem[length - 1] != 'c';
        enum name_time rank = too_short ? NAME_NO_TIME : rank_stem(stem, length - size);
        if (rank != NAME_NO_TIME || size == length) {
            *unit = time_endings[i].unit;
            return rank;
        }
    }
    *unit = "";
    return NAME_NO_TIME;
}

enum name_time name_time(const char *label)
{
    char stem[STEM_SIZE];
    find_stem(stem, label);
    enum name_time rank = rank_stem(stem, strlen(stem));
    const char *unit = NULL;
    return rank != NAME_NO_TIME ? rank : split_stem(&unit, stem);
}

bool name_is_date(const char *label)
{
    char stem[STEM_SIZE];
    find_stem(stem, label);
    return is_listed(stem, strlen(stem), date_names);
}

const char *name_time_unit(const char *label)
{
    const char *bracket = strpbrk(label, "([");
    char stem[STEM_SIZE];
    find_stem(stem, bracket ? bracket + 1 : label);
    const char *unit = NULL;
    split_stem(&unit, stem);
    return unit;
}
