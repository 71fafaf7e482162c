#include "zone.h"

#include "ascii.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum { HOUR_S = 3600, DAY_S = 86400 };

/* BST, CDT, CST and IST are left out: each is the name of several zones. */
static const struct {
    const char *name;
    int hours;
} abbreviations[] = {
    {"Z", 0},    {"UTC", 0},  {"GMT", 0},   {"UT", 0},    {"WET", 0},   {"WEST", 1},
    {"CET", 1},  {"CEST", 2}, {"EET", 2},   {"EEST", 3},  {"HKT", 8},   {"SGT", 8},
    {"JST", 9},  {"KST", 9},  {"EST", -5},  {"EDT", -4},  {"MST", -7},  {"MDT", -6},
    {"PST", -8}, {"PDT", -7}, {"AEST", 10}, {"AEDT", 11}, {"NZST", 12}, {"NZDT", 13},
};

static size_t scan_abbreviation(int *offset_s, const char *text)
{
    size_t length = 0;
    while (ascii_is_letter(text[length])) {
        length++;
    }
    for (size_t i = 0; length > 0 && i < sizeof abbreviations / sizeof abbreviations[0]; i++) {
        const char *name = abbreviations[i].name;
        if (strlen(name) == length && strncasecmp(name, text, length) == 0) {
            *offset_s = abbreviations[i].hours * HOUR_S;
            return length;
        }
    }
    return 0;
}

static size_t scan_signed_offset(int *offset_s, const char *text)
{
    if ((text[0] != '+' && text[0] != '-') || !ascii_is_digit(text[1])) {
        return 0;
    }
    const char *at = text + 1;
    int hours = *at++ - '0';
    if (ascii_is_digit(*at)) {
        hours = 10 * hours + (*at++ - '0');
    }

    int minutes = 0;
    const char *rest = at + (*at == ':');
    if (ascii_is_digit(rest[0]) && ascii_is_digit(rest[1])) {
        minutes = 10 * (rest[0] - '0') + (rest[1] - '0');
        at = rest + 2;
    }
    if (hours > 14 || minutes > 59) {
        return 0;
    }
    *offset_s = (text[0] == '-' ? -1 : 1) * (hours * HOUR_S + minutes * 60);
    return (size_t)(at - text);
}

size_t zone_scan_offset(int *offset_s, const char *text)
{
    *offset_s = 0;
    size_t length = scan_abbreviation(offset_s, text);
    return *offset_s == 0 ? length + scan_signed_offset(offset_s, text + length) : length;
}

/* The C library takes a name that it does not know for UTC, without a word. */
static bool is_in_database(const char *name)
{
    const char *folder = getenv("TZDIR");
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "/usr/share/zoneinfo", name);

    FILE *file = fopen(path, "rb");
    if (!file) {
        return false;
    }
    char magic[4];
    bool found = fread(magic, sizeof magic, 1, file) == 1 && memcmp(magic, "TZif", 4) == 0;
    fclose(file);
    return found;
}

bool zone_parse(struct zone *zone, const char *text)
{
    *zone = (struct zone){0};
    size_t length = zone_scan_offset(&zone->offset_s, text);
    if (length > 0 && text[length] == '\0') {
        return true;
    }
    if (strcmp(text, "local") != 0 && (!is_in_database(text) || setenv("TZ", text, 1) != 0)) {
        return false;
    }
    tzset();
    zone->named = true;
    return true;
}

static int64_t offset_at(int64_t utc_s)
{
    time_t time = (time_t)utc_s;
    struct tm local;
    return localtime_r(&time, &local) ? local.tm_gmtoff : 0;
}

static int64_t choose_pass(const struct zone *zone, int64_t first_s, int64_t second_s)
{
    if (!zone->started) {
        return first_s;
    }
    if (zone->falling) {
        return second_s <= zone->previous_s ? second_s : first_s;
    }
    return first_s >= zone->previous_s ? first_s : second_s;
}

bool zone_to_utc(int64_t *utc_s, struct zone *zone, int64_t wall_s)
{
    if (!zone->named) {
        *utc_s = wall_s - zone->offset_s;
        return true;
    }

    /* The offset in force is that of the day before or that of the day after. */
    int64_t first_s = wall_s - offset_at(wall_s - DAY_S);
    int64_t second_s = wall_s - offset_at(wall_s + DAY_S);
    bool first_fits = first_s + offset_at(first_s) == wall_s;
    bool second_fits = second_s + offset_at(second_s) == wall_s;
    if (first_fits && second_fits) {
        *utc_s = choose_pass(zone, first_s, second_s);
    } else if (first_fits || second_fits) {
        *utc_s = first_fits ? first_s : second_s;
    } else {
        return false;
    }

    if (zone->started && *utc_s != zone->previous_s) {
        zone->falling = *utc_s < zone->previous_s;
    }
    zone->started = true;
    zone->previous_s = *utc_s;
    return true;
}
