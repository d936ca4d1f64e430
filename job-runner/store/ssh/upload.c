// Writing one file over SFTP, under a partial name. When the connection breaks, it goes on where it was.
#include "job-runner/store/ssh/connection.h"

#include "common/base/file.h"

#include <fcntl.h>

enum { FILE_MODE = 0660, DIRECTORY_MODE = 0770, SYNC_PATIENCE = 10 };

typedef struct {
    Sink sink;
    Sftp *store;
    char *path, *partial_path;
    sftp_file file;  // NULL while the connection is broken
    int64_t written; // bytes that the server has acknowledged
    bool begun, committed;
    const uint8_t *pending; // what is left of the current write
    size_t pending_length;
} Upload;

static Error *make_directories(Sftp *self, const char *path) {
    auto_attributes sftp_attributes existing = sftp_stat(self->sftp, path);
    if (existing) return NULL;
    auto_free char *parent = file_parent(path);
    auto_error Error *error = connection_failure(self, "find", path);
    if (error->class != ERROR_MISSING || text_equal(parent, path)) return TAKE(error);
    TRY(make_directories(self, parent));
    return sftp_mkdir(self->sftp, path, DIRECTORY_MODE) == SSH_OK ||
                   sftp_get_error(self->sftp) == SSH_FX_FILE_ALREADY_EXISTS
               ? NULL
               : connection_failure(self, "create", path);
}

static Error *begin(Sftp *self, const char *path, void *context) {
    Upload *upload = context;
    auto_free char *parent = file_parent(path);
    TRY(make_directories(self, parent));
    upload->file = sftp_open(self->sftp, upload->partial_path, O_WRONLY | O_CREAT | O_TRUNC, FILE_MODE);
    upload->begun = upload->file;
    return upload->file ? NULL : connection_failure(self, "create", path);
}

// The file is closed here, since it must not outlive its connection.
static Error *fail(Upload *upload, const char *action) {
    Error *error = connection_failure(upload->store, action, upload->path);
    if (upload->file) sftp_close(TAKE(upload->file));
    return error;
}

// A server that has crashed may have lost what it acknowledged, and some cannot write into a file that exists.
static Error *reopen_if_needed(Upload *upload) {
    if (upload->file) return NULL;
    upload->file = sftp_open(upload->store->sftp, upload->partial_path, O_WRONLY, 0);
    auto_attributes sftp_attributes status = upload->file ? sftp_fstat(upload->file) : NULL;
    if (status && status->size >= (uint64_t)upload->written) {
        sftp_seek64(upload->file, (uint64_t)upload->written);
        return NULL;
    }
    auto_error Error *error = status ? NULL : fail(upload, "go on with");
    if (upload->store->broken) return TAKE(error);
    return error_new_as(ERROR_CORRUPT, REASON_CONNECTION_LOST,
                        "the upload of %s broke off, and the server cannot go on with it", upload->path);
}

static Error *write_packet(Sftp *self, const char *path, void *context) {
    (void)path;
    Upload *upload = context;
    TRY(reopen_if_needed(upload));
    ssize_t count = sftp_write(upload->file, upload->pending,
                               (size_t)smaller((int64_t)upload->pending_length, (int64_t)connection_packet_size(self)));
    if (count <= 0) return fail(upload, "write to");
    upload->written += count;
    upload->pending += count;
    upload->pending_length -= (size_t)count;
    return NULL;
}

// The server may have dropped the data that it could not write, and a second sync would not say so.
static Error *fail_to_sync(Upload *upload, const char *action) {
    Error *error = fail(upload, action);
    return error_is(error, REASON_STORE_REFUSED) ? error_recast(error, ERROR_CORRUPT, error->reason) : error;
}

static Error *sync_and_close(Sftp *self, const char *path, void *context) {
    (void)path;
    Upload *upload = context;
    TRY(reopen_if_needed(upload));
    watchdog_arm(self->watchdog, SYNC_PATIENCE * self->store.stall_timeout);
    if (sftp_extension_supported(self->sftp, "fsync@openssh.com", "1") && sftp_fsync(upload->file) != SSH_OK)
        return fail_to_sync(upload, "sync");
    return sftp_close(TAKE(upload->file)) == SSH_OK ? NULL : fail_to_sync(upload, "write to");
}

// A rename replaces nothing, so an older file goes first, but only while its successor is seen to be there.
static Error *give_name(Sftp *self, const char *path, void *context) {
    const Upload *upload = context;
    if (sftp_rename(self->sftp, upload->partial_path, path) == SSH_OK) return NULL;
    auto_error Error *error = connection_failure(self, "rename to", path);
    if (self->broken) return TAKE(error);
    auto_attributes sftp_attributes named = sftp_stat(self->sftp, path);
    auto_attributes sftp_attributes partial = named ? sftp_stat(self->sftp, upload->partial_path) : NULL;
    auto_error Error *absence = partial ? NULL : connection_failure(self, "find", path);
    if (absence && absence->class != ERROR_MISSING) return TAKE(absence);
    // With the partial file gone, an attempt whose reply was lost has worked.
    if (!partial) return named && named->size == (uint64_t)upload->written ? NULL : TAKE(error);
    TRY(connection_remove(self, path));
    return sftp_rename(self->sftp, upload->partial_path, path) == SSH_OK ? NULL
                                                                         : connection_failure(self, "rename to", path);
}

// Lost data ends this upload, but the stage may make another.
static Error *attempt(Upload *upload, SftpOperation operation) {
    Error *error = connection_attempt(upload->store, operation, upload->path, upload);
    if (error && error->class == ERROR_CORRUPT) error->class = ERROR_TRANSIENT;
    return error;
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    upload->pending = data;
    upload->pending_length = length;
    while (upload->pending_length) TRY(attempt(upload, write_packet));
    return NULL;
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    TRY(attempt(upload, sync_and_close));
    TRY(attempt(upload, give_name));
    upload->committed = true;
    return NULL;
}

static void upload_release(Sink *sink) {
    Upload *upload = (Upload *)sink;
    Sftp *self = upload->store;
    WATCHED(self);
    if (upload->file) sftp_close(upload->file);
    // Over a broken connection it is left to the clean-up, which would otherwise hold the other destinations up.
    if (upload->begun && !upload->committed && self->sftp && !self->broken)
        error_free(connection_remove(self, upload->partial_path));
    free(upload->path);
    free(upload->partial_path);
}

Error *sftp_store_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    (void)hints;
    Sftp *self = (Sftp *)store;
    Upload *upload = NEW(Upload);
    *upload = (Upload){.sink = {.write = upload_write, .finish = upload_finish, .release = upload_release},
                       .store = self,
                       .path = connection_path(self, key)};
    upload->partial_path = text_format("%s" PARTIAL_SUFFIX, upload->path);
    auto_sink Sink *owner = &upload->sink;
    TRY(attempt(upload, begin));
    *sink = store->rate ? throttle_sink(store->rate, TAKE(owner)) : TAKE(owner);
    return NULL;
}
