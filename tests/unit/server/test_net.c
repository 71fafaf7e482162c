#include <string.h>

#include "frame.h"
#include "net/address.h"
#include "net/outbox.h"
#include "suite.h"

START_TEST(a_frame_is_partial_until_its_last_byte)
{
    uint8_t bytes[302] = {0xac, 0x02}; /* 300 */
    struct frame frame;
    for (size_t size = 0; size < sizeof bytes; size++) {
        ck_assert_int_eq(frame_parse(&frame, bytes, size, 300), FRAME_PARTIAL);
    }
    ck_assert_int_eq(frame_parse(&frame, bytes, sizeof bytes, 300), FRAME_COMPLETE);
    ck_assert(frame.body == bytes + 2 && frame.body_bytes == 300 && frame.total_bytes == 302);
    ck_assert_int_eq(frame_parse(&frame, bytes, 2, 299), FRAME_TOO_LARGE);

    memset(bytes, 0x80, FRAME_MAX_HEADER_BYTES);
    ck_assert_int_eq(frame_parse(&frame, bytes, sizeof bytes, 300), FRAME_MALFORMED);
}
END_TEST

static void add(struct outbox *outbox, uint64_t id, uint64_t ticket)
{
    PB(Done) done = KALMAND__V1__DONE__INIT;
    PB(Response) *response = RESPONSE(DONE, done, &done);
    response->id = id;
    ck_assert(outbox_add(outbox, response, ticket));
}

/* Sends what is ready, a response at a time. A digit is the id of a Done, and '!' an Error. */
static void expect_sent(struct outbox *outbox, const char *expected)
{
    char sent[16] = "";
    const uint8_t *bytes = NULL;

    for (size_t count = 0, size = 0; (size = outbox_ready(outbox, &bytes)) > 0; count++) {
        struct frame frame;
        ck_assert_int_eq(frame_parse(&frame, bytes, size, 1000), FRAME_COMPLETE);
        PB(Response) *response = kalmand__v1__response__unpack(NULL, frame.body_bytes, frame.body);
        bool error = response->body_case == KALMAND__V1__RESPONSE__BODY_ERROR;
        sent[count] = (char)(error ? '!' : '0' + response->id);
        kalmand__v1__response__free_unpacked(response, NULL);
        outbox_consume(outbox, frame.total_bytes);
    }
    ck_assert_str_eq(sent, expected);
}

static struct outbox mixed_outbox(void)
{
    struct outbox outbox = {0};
    const uint64_t tickets[] = {0, 5, 0, 6, 5, 7, 0};
    for (int i = 0; i < COUNT_OF(tickets); i++) {
        add(&outbox, (uint64_t)i + 1, tickets[i]);
    }
    return outbox;
}

START_TEST(nothing_passes_a_response_that_waits_for_the_disk)
{
    struct outbox outbox = mixed_outbox();
    outbox_release(&outbox, 4);
    expect_sent(&outbox, "1");
    outbox_release(&outbox, 5);
    expect_sent(&outbox, "23");
    outbox_release(&outbox, 6);
    expect_sent(&outbox, "45");
    outbox_release(&outbox, 7);
    expect_sent(&outbox, "67");
    ck_assert_uint_eq(outbox_size(&outbox), 0);
    outbox_free(&outbox);
}
END_TEST

START_TEST(a_failing_disk_turns_only_held_responses_into_errors)
{
    struct outbox outbox = mixed_outbox();
    struct error err = {.code = ERROR_NOT_DURABLE};
    expect_sent(&outbox, "1");
    outbox_release(&outbox, 5);
    ck_assert(outbox_fail_held(&outbox, &err));
    expect_sent(&outbox, "23!!!7");
    outbox_free(&outbox);
}
END_TEST

static const struct {
    const char *text;
    bool loopback;
} ADDRESSES[] = {
    {"127.0.0.1:7654", true}, {"127.9.9.9:0", true}, {"[::1]:80", true},
    {"0.0.0.0:1", false},     {"[::]:65535", false},
};

START_TEST(an_address_reads_back)
{
    struct sockaddr_storage address;
    struct error err;
    char text[ADDRESS_TEXT_BYTES];
    ck_assert(address_parse(&address, ADDRESSES[_i].text, &err));
    address_format(text, &address);
    ck_assert_str_eq(text, ADDRESSES[_i].text);
    ck_assert(address_is_loopback(&address) == ADDRESSES[_i].loopback);
}
END_TEST

static const char *const BAD_ADDRESSES[] = {"", "127.0.0.1", "127.0.0.1:", "127.0.0.1:65536",
                                            "127.0.0.1:-1"};

START_TEST(an_address_needs_a_port)
{
    struct sockaddr_storage address;
    struct error err;
    ck_assert(!address_parse(&address, BAD_ADDRESSES[_i], &err));
    ck_assert_ptr_nonnull(strstr(err.message, "HOST:PORT"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_frame_is_partial_until_its_last_byte);
    tcase_add_test(tests, nothing_passes_a_response_that_waits_for_the_disk);
    tcase_add_test(tests, a_failing_disk_turns_only_held_responses_into_errors);
    tcase_add_loop_test(tests, an_address_reads_back, 0, COUNT_OF(ADDRESSES));
    tcase_add_loop_test(tests, an_address_needs_a_port, 0, COUNT_OF(BAD_ADDRESSES));
}
