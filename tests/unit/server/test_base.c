#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/archive.h"
#include "base/arena.h"
#include "base/error.h"
#include "base/list.h"
#include "base/table.h"
#include "base/text.h"
#include "suite.h"

static const struct {
    const char *text;
    bool utf8;
    bool printable;
} TEXTS[] = {
    {"", true, true},
    {"plain, \xc3\xa9, \xe2\x82\xac, \xf0\x9f\x99\x82", true, true},
    {"tab\t", true, false},
    {"escape\x1b[2J", true, false},
    {"\xc2\x9b", true, false},          /* a control character beyond ASCII */
    {"\xc0\xaf", false, false},         /* overlong */
    {"\xed\xa0\x80", false, false},     /* a surrogate */
    {"\xf4\x90\x80\x80", false, false}, /* beyond the last code point */
    {"cut \xe2\x82", false, false},
    {"\x80", false, false},
};

START_TEST(text_is_told_from_other_bytes)
{
    ck_assert(text_is_utf8(TEXTS[_i].text) == TEXTS[_i].utf8);
    ck_assert(text_is_printable(TEXTS[_i].text) == TEXTS[_i].printable);

    char repaired[64];
    snprintf(repaired, sizeof repaired, "%s", TEXTS[_i].text);
    text_make_printable(repaired);
    ck_assert(text_is_printable(repaired));
    ck_assert((strcmp(repaired, TEXTS[_i].text) == 0) == TEXTS[_i].printable);
}
END_TEST

START_TEST(an_error_is_one_line_of_valid_text_even_when_cut)
{
    char word[1001] = "";
    for (size_t i = 0; i < 1000; i += 2) {
        word[i] = '\xc3';
        word[i + 1] = '\xa9';
    }
    struct error err;
    error_set(&err, ERROR_BAD_REQUEST, "a\n%s", word); /* the cut falls inside a letter */
    ck_assert(text_is_printable(err.message));
    ck_assert_uint_eq(strlen(err.message), sizeof err.message - 1);
}
END_TEST

static const char *const SUGGESTIONS[][2] = {
    {"dynamcs", "; did you mean 'dynamics'?"},
    {"sttae", "; did you mean 'state'?"},
    {"q", "; did you mean 'Q'?"},
    {"w", "; expected one of: state, dynamics, Q"},
    {"something", "; expected one of: state, dynamics, Q"},
};

START_TEST(only_a_near_name_is_suggested)
{
    struct suggestion suggestion = {.wrong = SUGGESTIONS[_i][0]};
    suggestion_offer(&suggestion, "state");
    suggestion_offer(&suggestion, "dynamics");
    suggestion_offer(&suggestion, "Q");
    ck_assert_str_eq(suggestion_hint(&suggestion), SUGGESTIONS[_i][1]);
}
END_TEST

START_TEST(numbers_are_written_short_and_exact)
{
    char text[TEXT_NUMBER_BYTES];
    text_from_number(text, 0.1);
    ck_assert_str_eq(text, "0.1");
    text_from_number(text, 0.1 + 0.2);
    ck_assert_str_eq(text, "0.30000000000000004");
}
END_TEST

START_TEST(an_arena_gives_separate_aligned_pieces_up_to_its_cap)
{
    struct arena arena = {.cap_bytes = 1 << 20};
    unsigned char *pieces[300];
    for (size_t i = 0; i < 300; i++) {
        pieces[i] = arena_take(&arena, i);
        ck_assert_uint_eq((uintptr_t)pieces[i] % 16, 0);
        memset(pieces[i], (int)i, i);
    }
    for (size_t i = 1; i < 300; i++) {
        ck_assert(pieces[i][0] == (i & 0xff) && pieces[i][i - 1] == (i & 0xff));
    }

    ck_assert(!arena.failed);
    ck_assert_ptr_null(arena_take(&arena, 1 << 20));
    ck_assert_ptr_null(arena_zeroed(&arena, SIZE_MAX / 2, 4));
    ck_assert(arena.failed);

    arena_reset(&arena);
    ck_assert(!arena.failed);
    ck_assert_int_eq(arena_array(&arena, int, 100)[99], 0);
    arena_free(&arena);
}
END_TEST

struct record {
    uint32_t count;
    double value;
    char name[8];
};

static void archive_record(struct record *record, struct archive *archive)
{
    archive_count(archive, record->count, 1000);
    archive_words(archive, &record->value, 1);
    archive_text(archive, record->name, sizeof record->name);
}

static const uint8_t STORED[] = {0xac, 0x02, 0, 0, 0, 0, 0, 0, 0xf0, 0x3f, 2, 'h', 'i'};

START_TEST(an_archive_has_a_fixed_byte_order)
{
    struct record record = {300, 1.0, "hi"};
    struct buffer out = {0};
    struct archive writer = archive_writer(&out);
    archive_record(&record, &writer);
    ck_assert_uint_eq(out.size, sizeof STORED);
    ck_assert_mem_eq(out.bytes, STORED, sizeof STORED);
    buffer_free(&out);

    struct record read = {0};
    struct archive reader = archive_reader(STORED, sizeof STORED);
    archive_record(&read, &reader);
    ck_assert(!reader.failed && read.count == 300 && read.value == 1.0);
    ck_assert_str_eq(read.name, "hi");
}
END_TEST

START_TEST(a_cut_archive_fails)
{
    struct record read = {0};
    struct archive reader = archive_reader(STORED, (size_t)_i);
    archive_record(&read, &reader);
    ck_assert(reader.failed && !reader.out_of_memory);
}
END_TEST

START_TEST(a_number_above_its_bound_fails)
{
    struct archive reader = archive_reader(STORED, sizeof STORED);
    ck_assert_uint_eq(archive_number(&reader, 0, 299), 0);
    ck_assert(reader.failed);
}
END_TEST

START_TEST(a_table_finds_exactly_what_is_in_it)
{
    enum { COUNT = 1000 };
    static struct table_entry entries[COUNT];
    static char keys[COUNT][8];
    struct table table = {0};

    for (int i = 0; i < COUNT; i++) {
        snprintf(keys[i], sizeof keys[i], "%u", (unsigned)i % 10000);
        ck_assert(table_insert(&table, &entries[i], keys[i]));
    }
    for (int i = 0; i < COUNT; i += 3) {
        table_remove(&table, &entries[i]);
    }
    for (int i = 0; i < COUNT; i++) {
        ck_assert_ptr_eq(table_find(&table, keys[i]), i % 3 == 0 ? NULL : &entries[i]);
    }
    table_free(&table);
}
END_TEST

START_TEST(a_list_ignores_repeated_appends_and_removals)
{
    struct link links[3] = {0};
    struct list list = {0};
    for (int i = 0; i < 6; i++) {
        list_append(&list, &links[i % 3]);
    }
    list_remove(&list, &links[1]);
    list_remove(&list, &links[1]);

    ck_assert_ptr_eq(list_pop(&list), &links[0]);
    ck_assert_ptr_eq(list_pop(&list), &links[2]);
    ck_assert(list.first == NULL && list.last == NULL);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, text_is_told_from_other_bytes, 0, COUNT_OF(TEXTS));
    tcase_add_test(tests, an_error_is_one_line_of_valid_text_even_when_cut);
    tcase_add_loop_test(tests, only_a_near_name_is_suggested, 0, COUNT_OF(SUGGESTIONS));
    tcase_add_test(tests, numbers_are_written_short_and_exact);
    tcase_add_test(tests, an_arena_gives_separate_aligned_pieces_up_to_its_cap);
    tcase_add_test(tests, an_archive_has_a_fixed_byte_order);
    tcase_add_loop_test(tests, a_cut_archive_fails, 0, COUNT_OF(STORED));
    tcase_add_test(tests, a_number_above_its_bound_fails);
    tcase_add_test(tests, a_table_finds_exactly_what_is_in_it);
    tcase_add_test(tests, a_list_ignores_repeated_appends_and_removals);
}
