#include "job-runner/store/s3/client.h"

#include "common/base/cancel.h"
#include "common/base/log.h"
#include "common/base/xml.h"
#include "common/time/clock.h"
#include "job-runner/backup/layout.h"

enum { PART_LIMIT = 10000, ABORT_SECONDS = 20 };
#define SMALLEST_CHOSEN_PART (8 * MIB)
#define LARGEST_CHOSEN_PART (512 * MIB) // 10,000 of these stay under the 5 TiB that an object may have

typedef struct {
    Sink sink;
    S3 *s3;
    Http *http;
    char *key;
    char *id; // of the multipart upload, while one is open
    bool is_artifact;
    uint8_t *part;
    int64_t part_size, filled, parts, total;
    Buffer part_list;
} Upload;

static Strings object_headers(const Upload *upload) {
    Strings headers = {0};
    const Json *config = upload->s3->config;
    const char *storage_class = json_string(config, "storageClass"),
               *kms_key = json_string(config, "serverSideEncryption.kmsKeyId");
    // Manifests and markers stay readable at once, even when the data goes to a cold class.
    if (storage_class && upload->is_artifact)
        strings_take(&headers, text_format("X-Amz-Storage-Class: %s", storage_class));
    if (json_get(config, "serverSideEncryption"))
        strings_take(&headers, text_format("X-Amz-Server-Side-Encryption: %s",
                                           json_text(config, "serverSideEncryption.algorithm")));
    if (kms_key) strings_take(&headers, text_format("X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id: %s", kms_key));
    // A locked pin could never be taken off.
    if (json_get(config, "objectLock") && !text_ends_with(upload->key, "/" PINNED_MARKER)) {
        strings_take(&headers, text_format("X-Amz-Object-Lock-Mode: %s", json_text(config, "objectLock.mode")));
        strings_take(&headers,
                     text_format("X-Amz-Object-Lock-Retain-Until-Date: %s",
                                 time_label(clock_now() + json_duration(config, "objectLock.duration")).text));
    }
    return headers;
}

static Error *begin(Upload *upload) {
    auto_strings Strings headers = object_headers(upload);
    auto_reply S3Reply reply = {0};
    TRY(s3_send(upload->s3, upload->http,
                &(S3Request){.method = "POST",
                             .key = upload->key,
                             .query = S3_QUERY("uploads", ""),
                             .headers = &headers,
                             .body = "",
                             .reply_element = "InitiateMultipartUploadResult"},
                &reply));
    if (!*json_text(reply.result, "UploadId"))
        return error_new(ERROR_TRANSIENT, "StoreRefused", "the store gave no upload id");
    upload->id = text_copy(json_text(reply.result, "UploadId"));
    return NULL;
}

static Error *send_part(Upload *upload) {
    if (!upload->id) TRY(begin(upload));
    auto_free char *number = text_format("%lld", (long long)++upload->parts);
    auto_reply S3Reply reply = {0};
    TRY(s3_send(upload->s3, upload->http,
                &(S3Request){.method = "PUT",
                             .key = upload->key,
                             .query = S3_QUERY("partNumber", number, "uploadId", upload->id),
                             .body = upload->part,
                             .body_length = (size_t)upload->filled},
                &reply));
    const char *tag = http_header(&reply.http, "ETag");
    if (!tag) return error_new(ERROR_TRANSIENT, "StoreRefused", "the store gave no ETag for part %s", number);
    buffer_format(&upload->part_list, "<Part><PartNumber>%s</PartNumber>", number);
    xml_add_element(&upload->part_list, "ETag", tag);
    buffer_add(&upload->part_list, "</Part>");
    upload->filled = 0;
    return NULL;
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    for (int64_t left = (int64_t)length; left;) {
        if (upload->filled == upload->part_size) TRY(send_part(upload));
        int64_t taken = smaller(left, upload->part_size - upload->filled);
        memcpy(upload->part + upload->filled, data, (size_t)taken);
        upload->filled += taken;
        upload->total += taken;
        data += taken;
        left -= taken;
    }
    return NULL;
}

static bool object_is_there(Upload *upload) {
    auto_reply S3Reply reply = {0};
    auto_error Error *error =
        s3_send(upload->s3, upload->http, &(S3Request){.method = "HEAD", .key = upload->key}, &reply);
    int64_t size = 0;
    return !error && text_to_integer(http_header(&reply.http, "Content-Length"), &size) && size == upload->total;
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    auto_reply S3Reply reply = {0};
    if (!upload->id) {
        auto_strings Strings headers = object_headers(upload);
        return s3_send(upload->s3, upload->http,
                       &(S3Request){.method = "PUT",
                                    .key = upload->key,
                                    .headers = &headers,
                                    .body = upload->part,
                                    .body_length = (size_t)upload->filled},
                       &reply);
    }
    TRY(send_part(upload));
    auto_free char *body = text_format("<CompleteMultipartUpload>%s</CompleteMultipartUpload>", upload->part_list.data);
    auto_error Error *error = s3_send(upload->s3, upload->http,
                                      &(S3Request){.method = "POST",
                                                   .key = upload->key,
                                                   .query = S3_QUERY("uploadId", upload->id),
                                                   .body = body,
                                                   .body_length = strlen(body),
                                                   .reply_element = "CompleteMultipartUploadResult"},
                                      &reply);
    // If only the reply to an earlier attempt was lost, the upload is gone and the object is there.
    if (error && !(error->class == ERROR_MISSING && object_is_there(upload))) return TAKE(error);
    free(TAKE(upload->id));
    return NULL;
}

Error *s3_abort(S3 *s3, Http *http, const char *key, const char *upload_id) {
    auto_reply S3Reply reply = {0};
    auto_error Error *error = s3_send(
        s3, http, &(S3Request){.method = "DELETE", .key = key, .query = S3_QUERY("uploadId", upload_id)}, &reply);
    return error && error->class != ERROR_MISSING ? TAKE(error) : NULL;
}

static void upload_release(Sink *sink) {
    Upload *upload = (Upload *)sink;
    if (upload->id) {
        SHIELD(ABORT_SECONDS);
        auto_error Error *error = error_context(s3_abort(upload->s3, upload->http, upload->key, upload->id),
                                                "the next run will abort the upload of %s", upload->key);
        log_failure(LEVEL_WARNING, error);
    }
    http_free(upload->http);
    buffer_free(&upload->part_list);
    free(upload->part);
    free(upload->key);
    free(upload->id);
}

// One size for the whole upload, because R2 accepts nothing else.
static int64_t part_size_for(const S3 *s3, const ObjectHints *hints) {
    int64_t given = json_size(s3->config, "partSize"), needed = (hints->expected_size / PART_LIMIT / MIB + 1) * MIB;
    return given ? given : larger(SMALLEST_CHOSEN_PART, smaller(LARGEST_CHOSEN_PART, needed));
}

int64_t s3_size_limit(Store *store, const ObjectHints *hints) {
    return part_size_for((S3 *)store, hints) * json_integer(((S3 *)store)->config, "maxParts");
}

Error *s3_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    S3 *s3 = (S3 *)store;
    int64_t part_size = part_size_for(s3, hints);
    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {upload_write, upload_finish, upload_release, NULL},
                       .s3 = s3,
                       .http = http_new(),
                       .key = text_copy(key),
                       .is_artifact = hints->is_artifact,
                       .part = allocate((size_t)part_size),
                       .part_size = part_size};
    *sink = &upload->sink;
    return NULL;
}
