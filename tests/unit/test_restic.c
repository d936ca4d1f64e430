#include "job-runner/store/restic/repository.h"
#include "tests/unit/support.h"

static ErrorClass class_of(const char *cause) {
    auto_error Error *error = restic_explain(
        &(ResticProgram){0}, &(Store){0},
        error_new(REASON_RESTIC_FAILED,
                  "Fatal: unable to open config file: %s Is there a repository at the following location? x", cause));
    return error->class;
}

TEST(tells_an_empty_repository_from_one_that_is_out_of_reach) {
    assert_int_equal(class_of("service.Objects.Get: googleapi: Error 404: No such object: b/config, notFound"),
                     ERROR_MISSING);
    assert_int_equal(class_of("storage: object doesn't exist"), ERROR_MISSING);
    assert_int_equal(class_of("conn.Object: Object Not Found"), ERROR_MISSING);
    assert_int_equal(class_of("blob.GetProperties: StatusCode=404, ErrorCode=BlobNotFound"), ERROR_MISSING);
    assert_int_equal(class_of("dial tcp: lookup vault: no such host"), ERROR_TRANSIENT);
    assert_int_equal(class_of("dial tcp 127.0.0.1:4040: connect: connection refused"), ERROR_TRANSIENT);
    assert_int_equal(class_of("unexpected HTTP response (503): 503 Service Unavailable"), ERROR_TRANSIENT);
    assert_int_equal(class_of("unexpected HTTP response (401): 401 Unauthorized"), ERROR_PERMANENT);
    assert_int_equal(class_of("Stat: Access Denied."), ERROR_PERMANENT);
}

#define ID "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

TEST(drops_the_prose_of_find_and_keeps_a_name_like_it) {
    auto_json Json *matches =
        restic_parse_matches("[{\"path\":\"/Unable to load tree ab\",\"size\":1Unable to load tree " ID
                             "2\n ... which belongs to snapshot " ID "}\n]\n");
    assert_json(matches, "[{path: /Unable to load tree ab, size: 12}]");
    assert_null(restic_parse_matches("Unable to load tree " ID "\n ... which belongs to snapshot "));
}

RUN_TESTS(CASE(tells_an_empty_repository_from_one_that_is_out_of_reach),
          CASE(drops_the_prose_of_find_and_keeps_a_name_like_it))
