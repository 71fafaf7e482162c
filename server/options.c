#include "options.h"

#include <ctype.h>
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"

struct flag {
    const char *name;
    const char *argument; /* NULL for a switch */
    const char *fallback;
    const char *help;
    const char *expected;
    bool (*set)(struct server_options *options, const char *value);
};

static bool read_whole(double *number, const char *text, double least, double most)
{
    char *end = NULL;
    *number = strtod(text, &end);
    return end != text && *end == '\0' && *number >= least && *number <= most &&
           *number == floor(*number);
}

static bool set_listen(struct server_options *options, const char *value)
{
    options->listen = value;
    return true;
}

static bool set_db(struct server_options *options, const char *value)
{
    options->registry.path = value;
    return value[0] != '\0';
}

static bool set_http(struct server_options *options, const char *value)
{
    (void)options;
    return strcmp(value, "off") == 0;
}

static bool set_insecure(struct server_options *options, const char *value)
{
    options->insecure = strcmp(value, "1") == 0 || strcmp(value, "true") == 0;
    return options->insecure || strcmp(value, "0") == 0 || strcmp(value, "false") == 0;
}

static bool set_retain(struct server_options *options, const char *value)
{
    double samples = 0;
    bool valid = read_whole(&samples, value, 0, 1e18);
    options->registry.retained_samples = valid ? (uint64_t)samples : 0;
    return valid;
}

static bool set_memory(struct server_options *options, const char *value)
{
    double mebibytes = 0;
    bool valid = read_whole(&mebibytes, value, 0, (double)(SIZE_MAX >> 21));
    options->registry.memory_bytes = valid ? (size_t)mebibytes << 20 : 0;
    return valid;
}

static bool set_idle(struct server_options *options, const char *value)
{
    double seconds = 0;
    bool valid = read_whole(&seconds, value, 0, 1e9);
    options->registry.idle_ns = valid ? (int64_t)seconds * 1000000000 : 0;
    return valid;
}

static const struct flag FLAGS[] = {
    {"listen", "HOST:PORT", "127.0.0.1:7654", "where to listen; port 0 picks a free one", "",
     set_listen},
    {"db", "FILE", "kalmand.db", "the database, which is made if need be", "a file's name", set_db},
    {"http", "off", "off", "this release has no HTTP interface", "off", set_http},
    {"insecure", NULL, "0", "allow listening beyond loopback", "0 or 1", set_insecure},
    {"retain", "SAMPLES", "1000000", "how much history to keep for each session", "a whole number",
     set_retain},
    {"memory", "MIB", "2048", "keep at most this much of sessions in memory", "a whole number",
     set_memory},
    {"idle", "SECONDS", "600", "a session unused this long leaves memory", "a whole number",
     set_idle},
};

enum {
    FLAG_COUNT = sizeof FLAGS / sizeof FLAGS[0],
    FLAG_HELP = FLAG_COUNT,
    FLAG_VERSION,
    NAME_BYTES = 48
};

/* getopt_long returns these; they stay clear of its own '?' and ':'. */
enum { FIRST_CODE = 256 };

static void variable_name(char name[NAME_BYTES], const struct flag *flag)
{
    snprintf(name, NAME_BYTES, "KALMAND_%s", flag->name);
    for (; *name != '\0'; name++) {
        *name = (char)(*name == '-' ? '_' : toupper((unsigned char)*name));
    }
}

static void print_help(void)
{
    puts("Usage: kalmand [OPTION]...\n"
         "A state-estimation server. Feed and inspect it with kalmanctl.\n");
    for (const struct flag *flag = FLAGS; flag < FLAGS + FLAG_COUNT; flag++) {
        char usage[NAME_BYTES];
        snprintf(usage, sizeof usage, "--%s %s", flag->name, flag->argument ? flag->argument : "");
        printf("  %-20s %s", usage, flag->help);
        printf(flag->argument != NULL ? " (%s)\n" : "\n", flag->fallback);
    }
    puts("  --help               show this\n"
         "  --version            show the version\n\n"
         "Each option also has a variable, such as KALMAND_LISTEN, which the option overrides.");
}

static enum options_result complain(const char *word, bool lacks_value)
{
    struct suggestion suggestion = {.wrong = word + strspn(word, "-")};
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        suggestion_offer(&suggestion, FLAGS[i].name);
    }

    struct error err;
    if (lacks_value) {
        error_set(&err, ERROR_BAD_REQUEST, "%s needs a value", word);
    } else {
        error_set(&err, ERROR_BAD_REQUEST, "unknown option '%s'%s", word,
                  suggestion_hint(&suggestion));
    }
    fprintf(stderr, "kalmand: %s\nTry 'kalmand --help'.\n", err.message);
    return OPTIONS_WRONG;
}

static enum options_result read_flags(const char **values, int argc, char **argv)
{
    struct option table[FLAG_COUNT + 3] = {
        [FLAG_HELP] = {"help", no_argument, NULL, 'h'},
        [FLAG_VERSION] = {"version", no_argument, NULL, 'V'},
    };
    for (int i = 0; i < FLAG_COUNT; i++) {
        table[i] = (struct option){FLAGS[i].name, FLAGS[i].argument != NULL, NULL, FIRST_CODE + i};
    }

    for (int code = 0; (code = getopt_long(argc, argv, ":h", table, NULL)) != -1;) {
        if (code >= FIRST_CODE) {
            values[code - FIRST_CODE] = optarg != NULL ? optarg : "1";
        } else if (code == 'h') {
            print_help();
            return OPTIONS_ANSWERED;
        } else if (code == 'V') {
            puts("kalmand " KALMAND_VERSION);
            return OPTIONS_ANSWERED;
        } else {
            return complain(argv[optind - 1], code == ':');
        }
    }
    return optind < argc ? complain(argv[optind], false) : OPTIONS_RUN;
}

enum options_result options_read(struct server_options *options, int argc, char **argv)
{
    const char *values[FLAG_COUNT] = {0};
    enum options_result result = read_flags(values, argc, argv);
    *options = (struct server_options){0};

    for (size_t i = 0; result == OPTIONS_RUN && i < FLAG_COUNT; i++) {
        char variable[NAME_BYTES];
        variable_name(variable, &FLAGS[i]);
        const char *inherited = getenv(variable);
        const char *value = values[i] != NULL                           ? values[i]
                            : inherited != NULL && inherited[0] != '\0' ? inherited
                                                                        : FLAGS[i].fallback;

        if (!FLAGS[i].set(options, value)) {
            struct error err;
            error_set(&err, ERROR_BAD_REQUEST, "%s%s must be %s, not '%s'",
                      values[i] != NULL ? "--" : "", values[i] != NULL ? FLAGS[i].name : variable,
                      FLAGS[i].expected, value);
            fprintf(stderr, "kalmand: %s\n", err.message);
            result = OPTIONS_WRONG;
        }
    }
    return result;
}
