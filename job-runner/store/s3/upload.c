// Writing one object: a single request, or a multipart upload whose parts go out on threads of their own.
#include "job-runner/store/s3/client.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/xml.h"
#include "job-runner/store/layout.h"

enum { PART_LIMIT = 10000, SETTLE_SECONDS = 5, ABORT_SECONDS = 20, COMPLETION_PATIENCE = 10 };
#define SLOWEST_JOIN_RATE (10 * MIB) // a second, for a store that copies the parts into one file
#define UPLOAD_MARK_HEADER "X-Amz-Meta-Holdfast-Upload"
#define SMALLEST_PART (5 * MIB)
#define LARGEST_CHOSEN_PART (512 * MIB) // 10,000 of these stay under the 5 TiB that an object may have
#define USUAL_PART_MEMORY (20 * MIB)

typedef struct Upload Upload;

// A buffer, which is the writer's until it is sent and again afterwards.
typedef struct {
    Upload *upload;
    uint8_t *data;
    int64_t number, size;
    bool sending, has_thread;
    pthread_t thread;
} Part;

struct Upload {
    Sink sink;
    S3 *s3;
    char *key;
    char *mark; // random; tells this upload's object from an earlier one of the same key
    bool is_artifact;
    int64_t part_size, total;
    VECTOR(Part) parts;
    Part *filling;
    atomic_bool stop;

    pthread_mutex_t opening; // for the next two
    char *id;                // of the multipart upload, while one is open
    bool may_have_strays;    // a request to open one went unanswered, so its id is not known

    pthread_mutex_t mutex; // for the rest, and each part's `sending`
    pthread_cond_t part_ended;
    Strings tags; // by part number
    Error *error; // of the first part that failed
};

static Strings object_headers(const Upload *upload) {
    Strings headers = {0};
    const S3Destination *spec = upload->s3->spec;
    const char *storage_class = spec->storage_class, *kms_key = spec->server_side_encryption.kms_key_id;
    // Manifests, markers, fingerprints and safety backups stay readable at once, even when the data goes to a cold
    // class.
    if (storage_class && upload->is_artifact && !upload->s3->store.for_safety_backup)
        strings_take(&headers, text_format("X-Amz-Storage-Class: %s", storage_class));
    if (spec->server_side_encryption.present)
        strings_take(&headers, text_format("X-Amz-Server-Side-Encryption: %s",
                                           sse_algorithm_name(spec->server_side_encryption.algorithm)));
    if (kms_key) strings_take(&headers, text_format("X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id: %s", kms_key));
    // A locked pin could never be taken off.
    if (spec->object_lock.present && !text_ends_with(upload->key, "/" PINNED_MARKER)) {
        strings_take(&headers, text_format("X-Amz-Object-Lock-Mode: %s", lock_mode_name(spec->object_lock.mode)));
        strings_take(&headers, text_format("X-Amz-Object-Lock-Retain-Until-Date: %s",
                                           time_label(clock_now() + spec->object_lock.duration.seconds).text));
    }
    return headers;
}

static Error *ensure_open(Upload *upload) {
    LOCK(&upload->opening);
    if (upload->id) return NULL;
    auto_strings Strings headers = object_headers(upload);
    strings_take(&headers, text_format(UPLOAD_MARK_HEADER ": %s", upload->mark));
    auto_reply S3Reply reply = {0};
    Error *error = s3_send(upload->s3,
                           &(S3Request){.method = "POST",
                                        .key = upload->key,
                                        .query = S3_QUERY("uploads", ""),
                                        .headers = &headers,
                                        .body = "",
                                        .reply_element = "InitiateMultipartUploadResult",
                                        .stop = &upload->stop},
                           &reply);
    if (!error && !*json_text(reply.result, "UploadId"))
        error = error_new(REASON_STORE_REFUSED, "the store gave no upload id");
    upload->may_have_strays |= error || reply.repeated;
    if (!error) upload->id = text_copy(json_text(reply.result, "UploadId"));
    return error;
}

static Error *put_part(const Part *part, S3Reply *reply) {
    Upload *upload = part->upload;
    TRY(ensure_open(upload));
    auto_free char *number = text_format("%lld", (long long)part->number);
    TRY(s3_send(upload->s3,
                &(S3Request){.method = "PUT",
                             .key = upload->key,
                             .query = S3_QUERY("partNumber", number, "uploadId", upload->id),
                             .body = part->data,
                             .body_length = (size_t)part->size,
                             .is_part = true,
                             .stop = &upload->stop},
                reply));
    return http_header(&reply->http, "ETag")
               ? NULL
               : error_new(REASON_STORE_REFUSED, "the store gave no ETag for part %s", number);
}

static void *send_part(void *argument) {
    Part *part = argument;
    Upload *upload = part->upload;
    SHIELD(365 * DAY); // only `stop` ends it; see settle
    auto_reply S3Reply reply = {0};
    Error *error = put_part(part, &reply);
    LOCK(&upload->mutex);
    if (!error) text_replace(&upload->tags.items[part->number - 1], text_copy(http_header(&reply.http, "ETag")));
    error_keep_first(&upload->error, error);
    part->sending = false;
    pthread_cond_broadcast(&upload->part_ended);
    return NULL;
}

static void join(Part *part) {
    if (part->has_thread) pthread_join(part->thread, NULL);
    part->has_thread = false;
}

static void dispatch(Upload *upload) {
    Part *part = TAKE(upload->filling);
    LOCK(&upload->mutex);
    strings_add(&upload->tags, "");
    part->number = (int64_t)upload->tags.count;
    part->sending = part->has_thread = true;
    part->thread = thread_start(send_part, part);
}

static size_t count_sending(const Upload *upload) {
    size_t count = 0;
    VECTOR_EACH(part, &upload->parts) {
        count += part->sending;
    }
    return count;
}

static Error *await_parts(Upload *upload, size_t most_sending) {
    LOCK(&upload->mutex);
    while (!upload->error && count_sending(upload) > most_sending) {
        TRY(cancel_check());
        lock_wait(&upload->part_ended, &upload->mutex, 0.2);
    }
    return error_copy(upload->error);
}

// Always the first that is free, so that the others take no memory unless the store is slow.
static Error *take_buffer(Upload *upload) {
    TRY(await_parts(upload, upload->parts.count - 1));
    LOCK(&upload->mutex);
    Part *part = upload->parts.items;
    while (part->sending) part++;
    join(part);
    if (!part->data) part->data = allocate((size_t)upload->part_size);
    part->size = 0;
    upload->filling = part;
    return NULL;
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    for (int64_t left = (int64_t)length; left;) {
        if (upload->filling && upload->filling->size == upload->part_size) dispatch(upload);
        if (!upload->filling) TRY(take_buffer(upload));
        Part *part = upload->filling;
        int64_t taken = smaller(left, upload->part_size - part->size);
        memcpy(part->data + part->size, data, (size_t)taken);
        part->size += taken;
        upload->total += taken;
        data += taken;
        left -= taken;
    }
    return NULL;
}

static bool object_is_there(Upload *upload) {
    auto_reply S3Reply reply = {0};
    auto_error Error *error = s3_send(upload->s3, &(S3Request){.method = "HEAD", .key = upload->key}, &reply);
    int64_t size = 0;
    const char *mark = http_header(&reply.http, UPLOAD_MARK_HEADER);
    return !error && text_to_integer(http_header(&reply.http, "Content-Length"), &size) && size == upload->total &&
           (!mark || text_equal(mark, upload->mark));
}

// After an attempt whose reply was lost or cut off by a gateway, the store may still be joining the parts.
static bool object_appears(Upload *upload) {
    Budget budget = {.seconds = (double)upload->s3->store.request_budget};
    while (!object_is_there(upload)) {
        double delay = budget_next_delay(&budget, clock_monotonic(), 0);
        auto_error Error *cancelled = delay < 0 ? NULL : cancel_sleep(delay);
        if (delay < 0 || cancelled) return false;
    }
    return true;
}

static Error *complete(Upload *upload) {
    auto_buffer Buffer body = {0};
    buffer_add(&body, "<CompleteMultipartUpload>");
    for (size_t i = 0; i < upload->tags.count; i++) {
        buffer_format(&body, "<Part><PartNumber>%zu</PartNumber>", i + 1);
        xml_add_element(&body, "ETag", upload->tags.items[i]);
        buffer_add(&body, "</Part>");
    }
    buffer_add(&body, "</CompleteMultipartUpload>");
    // Some stores say nothing while they join the parts. A dead connection still shows, through TCP's keepalive.
    int64_t silence = COMPLETION_PATIENCE * upload->s3->store.stall_timeout + upload->total / SLOWEST_JOIN_RATE;
    auto_reply S3Reply reply = {0};
    auto_error Error *error = s3_send(upload->s3,
                                      &(S3Request){.method = "POST",
                                                   .key = upload->key,
                                                   .query = S3_QUERY("uploadId", upload->id),
                                                   .body = body.data,
                                                   .body_length = body.length,
                                                   .reply_element = "CompleteMultipartUploadResult",
                                                   .stall_timeout = silence},
                                      &reply);
    // A store refuses to complete an upload twice, so after a repeat only the object tells how it went.
    bool may_be_under_way = error && reply.repeated && error->class != ERROR_TRANSIENT;
    if (error && !(may_be_under_way ? object_appears(upload) : object_is_there(upload))) return TAKE(error);
    free(TAKE(upload->id));
    return NULL;
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    if (upload->total > upload->part_size) {
        dispatch(upload);
        TRY(await_parts(upload, 0));
        return complete(upload);
    }
    auto_strings Strings headers = object_headers(upload);
    auto_reply S3Reply reply = {0};
    return s3_send(upload->s3,
                   &(S3Request){.method = "PUT",
                                .key = upload->key,
                                .headers = &headers,
                                .body = upload->filling ? upload->filling->data : (const void *)"",
                                .body_length = (size_t)upload->total},
                   &reply);
}

Error *s3_abort(S3 *s3, const char *key, const char *upload_id) {
    auto_reply S3Reply reply = {0};
    auto_error Error *error =
        s3_send(s3, &(S3Request){.method = "DELETE", .key = key, .query = S3_QUERY("uploadId", upload_id)}, &reply);
    return error && error->class != ERROR_MISSING ? TAKE(error) : NULL;
}

// A request that is cut off may still take effect after the abort, so those under way get a moment to end.
static void settle(Upload *upload) {
    {
        LOCK(&upload->mutex);
        for (double end = clock_monotonic() + SETTLE_SECONDS; count_sending(upload) && clock_monotonic() < end;)
            lock_wait(&upload->part_ended, &upload->mutex, 0.2);
    }
    upload->stop = true;
    VECTOR_EACH(part, &upload->parts) {
        join(part);
    }
}

static Error *abort_what_is_open(Upload *upload) {
    if (upload->id) TRY(s3_abort(upload->s3, upload->key, upload->id));
    if (!upload->may_have_strays) return NULL;
    auto_free char *folder = file_parent(upload->key);
    auto_objects ObjectList open = {0};
    TRY(store_list_uploads(&upload->s3->store, folder, &open));
    VECTOR_EACH(stray, &open) {
        if (text_equal(stray->key, upload->key)) TRY(store_abort_upload(&upload->s3->store, stray));
    }
    return NULL;
}

static void upload_release(Sink *sink) {
    Upload *upload = (Upload *)sink;
    settle(upload);
    SHIELD(ABORT_SECONDS);
    HURRY(&upload->s3->store);
    auto_error Error *error =
        error_context(abort_what_is_open(upload), "the next run will abort the upload of %s", upload->key);
    log_failure(LEVEL_WARNING, error);
    VECTOR_EACH(part, &upload->parts) {
        free(part->data);
    }
    free(upload->parts.items);
    strings_free(&upload->tags);
    error_free(upload->error);
    free(upload->key);
    free(upload->mark);
    free(upload->id);
}

// One size for the whole upload, because R2 accepts nothing else.
static int64_t part_size_for(const S3 *s3, const ObjectHints *hints) {
    int64_t given = s3->spec->part_size.bytes, needed = (hints->expected_size / PART_LIMIT / MIB + 1) * MIB;
    return given ? given : larger(SMALLEST_PART, smaller(LARGEST_CHOSEN_PART, needed));
}

static int64_t buffer_count(const S3 *s3, int64_t part_size) {
    if (s3->store.rate) return 1; // libcurl limits each request by itself
    int64_t given = s3->spec->max_concurrent_parts;
    return given ? given : larger(2, USUAL_PART_MEMORY / part_size);
}

int64_t s3_size_limit(Store *store, const ObjectHints *hints) {
    return part_size_for((S3 *)store, hints) * ((S3 *)store)->spec->max_parts;
}

Error *s3_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    S3 *s3 = (S3 *)store;
    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {.write = upload_write, .finish = upload_finish, .release = upload_release},
                       .s3 = s3,
                       .key = text_copy(key),
                       .mark = random_hex(8),
                       .is_artifact = hints->is_artifact,
                       .part_size = part_size_for(s3, hints),
                       .opening = PTHREAD_MUTEX_INITIALIZER,
                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                       .part_ended = PTHREAD_COND_INITIALIZER};
    for (int64_t left = buffer_count(s3, upload->part_size); left; left--) VECTOR_ADD(&upload->parts)->upload = upload;
    *sink = &upload->sink;
    return NULL;
}
