#include "tests/unit/support.h"

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/spec/yaml.h"

#ifndef VECTOR_DIRECTORY // the build gives an absolute path
#define VECTOR_DIRECTORY "../shared/vectors"
#endif

void assert_ok(Error *error) {
    if (error) fail_msg("unexpected error: %s", error->message);
}

void assert_fails(Error *error, const char *part_of_message) {
    if (!error || !text_contains(error->message, part_of_message))
        fail_msg("expected an error with \"%s\", got: %s", part_of_message, error ? error->message : "none");
    error_free(error);
}

Json *from_yaml(const char *text) {
    auto_json Json *documents = NULL;
    assert_ok(yaml_parse(text, strlen(text), "test", &documents));
    return json_copy(json_first(documents));
}

void assert_json(const Json *actual, const char *expected_yaml) {
    auto_json Json *expected = from_yaml(expected_yaml);
    if (!json_equal(actual, expected))
        fail_msg("expected %s, got %s", expected_yaml, actual ? json_print(actual) : "nothing");
}

void assert_written(Json *actual, const char *expected_yaml) {
    auto_json Json *owned = actual;
    assert_json(owned, expected_yaml);
}

int64_t at_time(const char *rfc3339) {
    int64_t time = 0;
    assert_true(time_parse(rfc3339, &time));
    return time;
}

uint64_t next_random(uint64_t *seed) {
    *seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return *seed >> 33;
}

char *vector_path(const char *name) {
    if (!file_exists(VECTOR_DIRECTORY)) {
        if (text_equal(getenv("CI"), "true")) fail_msg("%s is missing", VECTOR_DIRECTORY);
        print_message("skipped: the conformance data in ../shared/vectors is absent\n");
        skip();
    }
    return text_format(VECTOR_DIRECTORY "/%s", name);
}

char *read_whole(const char *directory, const char *name) {
    auto_free char *path = text_format("%s/%s", directory, name);
    Buffer content = {0};
    assert_ok(file_read(path, MIB, &content));
    return buffer_take(&content);
}

Json *vector_json(const char *name) {
    auto_free char *directory = vector_path(name);
    auto_free char *text = read_whole(directory, "cases.json");
    return json_parse(text);
}
