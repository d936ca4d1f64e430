// Signed requests to one S3 bucket.
#pragma once

#include "common/base/lock.h"
#include "common/net/http.h"
#include "job-runner/store/s3/credentials.h"
#include "job-runner/store/store.h"

typedef enum { ANSWER_UNKNOWN, ANSWER_YES, ANSWER_NO } Answer;

typedef struct {
    Store store;
    const S3Destination *spec;

    char *origin;      // scheme://host[:port], with the bucket in the host for virtual-host addressing
    char *bucket_path; // the endpoint's own path, then the bucket for path addressing
    char *prefix;      // empty, or ending in '/'
    char *ca;
    Secrets secrets;
    pthread_mutex_t mutex; // for the next two, which the parts of an upload share
    Credentials credentials;
    VECTOR(Http *) idle_connections;
    Answer has_locks, has_versions; // what the bucket said of itself
} S3;

Error *s3_configure(S3 *s3, const S3Destination *spec, const Secrets *secrets) MUST_USE;
void s3_release(S3 *s3);

typedef struct {
    const char *method;
    const char *key;          // relative to the prefix; NULL for the bucket
    const char *const *query; // name, value, ..., NULL
    const Strings *headers;   // optional
    const void *body;         // sent with its Content-MD5
    size_t body_length;
    const char *reply_element; // the root that a successful reply must have; NULL if it has no document
    HttpReceiver receive;      // streams the reply; such a request is not repeated
    void *context;
    bool is_part;            // the signature then covers the body through its MD5 alone, which saves a pass
    int64_t stall_timeout;   // in place of the store's, unless 0
    const atomic_bool *stop; // optional
} S3Request;
#define S3_QUERY(...) ((const char *const[]){__VA_ARGS__, NULL})

typedef struct {
    HttpResponse http;
    Json *document;
    const Json *result; // the root element of `document`
    bool repeated;      // an earlier attempt failed, and may have taken effect all the same
} S3Reply;
void s3_reply_free(S3Reply *reply);
#define auto_reply CLEANUP(s3_reply_free)

// Signs each attempt anew. Safe on several threads at once.
Error *s3_send(S3 *s3, const S3Request *request, S3Reply *reply) MUST_USE;
Error *s3_refusal(const S3 *s3, long status, const Json *details) MUST_USE; // `details` has Code and Message

// The driver's parts.
Error *s3_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) MUST_USE;
int64_t s3_size_limit(Store *store, const ObjectHints *hints);
Error *s3_remove(Store *store, const Strings *keys) MUST_USE;
Error *s3_locked_until(Store *store, const StoredObject *object, int64_t *time) MUST_USE;
Error *s3_reclaim(Store *store, char **note) MUST_USE;
Error *s3_list_versions(S3 *s3, const char *folder, ObjectList *versions) MUST_USE; // `handle` holds each one's id
Error *s3_abort(S3 *s3, const char *key, const char *upload_id) MUST_USE;
