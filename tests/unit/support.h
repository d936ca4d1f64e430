// What the unit tests share.
#pragma once

#include "common/base/json.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define TEST(name) static void name(__attribute__((unused)) void **state)
#define RUN_TESTS(...)                                    \
    int main(void) {                                      \
        const struct CMUnitTest tests[] = {__VA_ARGS__};  \
        return cmocka_run_group_tests(tests, NULL, NULL); \
    }
#define CASE cmocka_unit_test

// Both take the error.
void assert_ok(Error *error);
void assert_fails(Error *error, const char *part_of_message);
void assert_json(const Json *actual, const char *expected_yaml);
void assert_written(Json *actual, const char *expected_yaml); // takes `actual`

Json *from_yaml(const char *text);
// Such as READ_YAML(retention, "{keepLast: 1}").
#define READ_YAML(prefix, text)                        \
    __extension__({                                    \
        auto_json Json *parsed_yaml = from_yaml(text); \
        prefix##_read(parsed_yaml);                    \
    })
int64_t at_time(const char *rfc3339);
uint64_t next_random(uint64_t *seed);

// The path of public conformance data. Skips the test where that is absent, except under CI.
char *vector_path(const char *name);
char *read_whole(const char *directory, const char *name);
Json *vector_json(const char *name);
