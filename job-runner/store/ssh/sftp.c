// Over libssh: the libssh2 beneath Debian's libcurl signs with SHA-1, which today's servers refuse for RSA keys.
#include "job-runner/store/store.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "job-runner/store/ssh/session.h"
#include "job-runner/store/ssh/watchdog.h"

#include <fcntl.h>
#include <libssh/sftp.h>

enum {
    SMALL_PACKET = 32 * 1024,
    OPENSSH_PACKET = 240 * 1024,
    FILE_MODE = 0660,
    DIRECTORY_MODE = 0770,
    DEPTH_LIMIT = 8,
    SYNC_PATIENCE = 10
};

typedef struct {
    Store store;
    const Json *config;
    Json *login;
    ssh_session session;
    sftp_session sftp;
    Watchdog *watchdog;
    bool broken; // connect anew before the next operation
} Sftp;

DEFINE_CLEANUP(struct sftp_file_struct, sftp_close)
DEFINE_CLEANUP(struct sftp_dir_struct, sftp_closedir)
DEFINE_CLEANUP(struct sftp_attributes_struct, sftp_attributes_free)
#define auto_attributes CLEANUP(sftp_attributes_free_at)

static Watchdog *arm(Sftp *self) {
    return watchdog_arm(self->watchdog, self->store.stall_timeout);
}
#define WATCHED(self) CLEANUP(watchdog_disarm_at) __attribute__((unused)) Watchdog *watched = arm(self)

static char *path_of(const Sftp *self, const char *key) {
    return text_format("%s%s%s", json_text(self->config, "path"), *key ? "/" : "", key);
}

static void disconnect(Sftp *self) {
    watchdog_cut(self->watchdog); // a polite end would wait for a server that may have stalled
    sftp_free(TAKE(self->sftp));
    watchdog_stop(TAKE(self->watchdog));
    ssh_session_close(TAKE(self->session));
    self->broken = false;
}

static Error *connect_if_needed(Sftp *self) {
    if (self->broken) disconnect(self);
    if (self->sftp) return cancel_check();
    TRY(ssh_session_open(self->login, self->store.stall_timeout, &self->session));
    self->watchdog = watchdog_start(ssh_get_fd(self->session));
    WATCHED(self);
    self->sftp = sftp_new(self->session);
    self->broken = !self->sftp || sftp_init(self->sftp) != SSH_OK;
    return self->broken ? FAIL(ERROR_TRANSIENT, "Unreachable", "Check that the account may use SFTP.", "%s",
                               ssh_get_error(self->session))
                        : NULL;
}

static Error *failure_at(Sftp *self, const char *action, const char *path) {
    // The SFTP code is stale unless the server itself refused.
    int code = ssh_is_connected(self->session) && ssh_get_error_code(self->session) == SSH_REQUEST_DENIED
                   ? sftp_get_error(self->sftp)
                   : SSH_FX_CONNECTION_LOST;
    Error *error = error_new(ERROR_TRANSIENT, "ConnectionLost", "cannot %s %s: %s", action, path,
                             *ssh_get_error(self->session) ? ssh_get_error(self->session) : "no answer");
    if (code == SSH_FX_NO_SUCH_FILE || code == SSH_FX_NO_SUCH_PATH)
        return error_recast(error, ERROR_MISSING, "NotFound");
    if (code == SSH_FX_PERMISSION_DENIED)
        return error_hint(error_recast(error, ERROR_PERMANENT, "PermissionDenied"),
                          "Check sftp.path, and the user's rights there.");
    if (code == SSH_FX_FAILURE)
        return error_hint(error_recast(error, ERROR_TRANSIENT, "StoreRefused"),
                          "SFTP gives no cause. Check for a full disk or quota.");
    self->broken = true;
    watchdog_cut(self->watchdog); // so that closing its files waits for nothing
    return error;
}

// Repeats a whole operation, on a new connection if need be.
static Error *attempt(Sftp *self, Error *(*operation)(Sftp *self, const char *path, void *result), const char *key,
                      void *result) {
    auto_free char *path = path_of(self, key);
    Retry retry = REQUEST_RETRY;
    Error *error = NULL;
    do {
        error = connect_if_needed(self);
        WATCHED(self);
        if (!error) error = operation(self, path, result);
    } while (retry_again(&retry, &error));
    return error;
}

static Error *store_open_sftp(const Json *config, const Secrets *secrets, Store **store) {
    Sftp *self = NEW(Sftp);
    *self = (Sftp){.store.driver = &SFTP_STORE, .config = config};
    *store = &self->store;
    return ssh_login_from(config, secrets, &self->login);
}

static void store_close_sftp(Store *store) {
    disconnect((Sftp *)store);
    cJSON_Delete(((Sftp *)store)->login);
}

static Error *check_room(Sftp *self, const char *path, void *needed) {
    sftp_statvfs_t status =
        sftp_extension_supported(self->sftp, "statvfs@openssh.com", "2") ? sftp_statvfs(self->sftp, path) : NULL;
    Error *error = status && status->f_blocks
                       ? store_check_room(path, (int64_t)(status->f_bavail * status->f_frsize), *(int64_t *)needed, 0)
                       : NULL;
    sftp_statvfs_free(status);
    return error;
}

static Error *probe(Store *store, int64_t needed) {
    return attempt((Sftp *)store, check_room, "", &needed);
}

static size_t packet_size(const Sftp *self) {
    return ssh_get_openssh_version(self->session) ? OPENSSH_PACKET : SMALL_PACKET;
}

static Error *make_directories(Sftp *self, const char *path) {
    auto_attributes sftp_attributes existing = sftp_stat(self->sftp, path);
    if (existing) return NULL;
    auto_free char *parent = file_parent(path);
    auto_error Error *error = failure_at(self, "find", path);
    if (error->class != ERROR_MISSING || text_equal(parent, path)) return TAKE(error);
    TRY(make_directories(self, parent));
    return sftp_mkdir(self->sftp, path, DIRECTORY_MODE) == SSH_OK ||
                   sftp_get_error(self->sftp) == SSH_FX_FILE_ALREADY_EXISTS
               ? NULL
               : failure_at(self, "create", path);
}

static Error *remove_file(Sftp *self, const char *path, void *with_folder) {
    auto_error Error *error = sftp_unlink(self->sftp, path) == SSH_OK ? NULL : failure_at(self, "remove", path);
    if (error && error->class != ERROR_MISSING) return TAKE(error);
    auto_free char *parent = file_parent(path);
    if (with_folder) sftp_rmdir(self->sftp, parent); // fails, as it should, while the folder holds anything
    return NULL;
}

typedef struct {
    Sink sink;
    Sftp *store;
    char *path, *partial_path;
    sftp_file file;
    bool committed;
} Upload;

static Error *begin_upload(Sftp *self, const char *path, void *result) {
    Upload *upload = result;
    auto_free char *parent = file_parent(path);
    TRY(make_directories(self, parent));
    upload->file = sftp_open(self->sftp, upload->partial_path, O_WRONLY | O_CREAT | O_TRUNC, FILE_MODE);
    return upload->file ? NULL : failure_at(self, "create", path);
}

static Error *upload_write(Sink *sink, const uint8_t *data, size_t length) {
    Upload *upload = (Upload *)sink;
    for (size_t done = 0; done < length;) {
        TRY(cancel_check());
        WATCHED(upload->store);
        ssize_t count = sftp_write(upload->file, data + done,
                                   (size_t)smaller((int64_t)(length - done), (int64_t)packet_size(upload->store)));
        if (count <= 0) return failure_at(upload->store, "write to", upload->path);
        done += (size_t)count;
    }
    return NULL;
}

static Error *upload_finish(Sink *sink) {
    Upload *upload = (Upload *)sink;
    Sftp *self = upload->store;
    WATCHED(self);
    watchdog_arm(self->watchdog, SYNC_PATIENCE * self->store.stall_timeout);
    if (sftp_extension_supported(self->sftp, "fsync@openssh.com", "1") && sftp_fsync(upload->file) != SSH_OK)
        return failure_at(self, "sync", upload->path);
    if (sftp_close(TAKE(upload->file)) != SSH_OK) return failure_at(self, "write to", upload->path);
    TRY(remove_file(self, upload->path,
                    NULL)); // a rename replaces nothing, and an attempt whose reply was lost may have worked
    upload->committed = sftp_rename(self->sftp, upload->partial_path, upload->path) == SSH_OK;
    return upload->committed ? NULL : failure_at(self, "rename to", upload->path);
}

static void upload_release(Sink *sink) {
    Upload *upload = (Upload *)sink;
    WATCHED(upload->store);
    bool begun = upload->file;
    if (upload->file) sftp_close(upload->file);
    // Over a broken connection it is left to the clean-up, which would otherwise hold the other destinations up.
    if (begun && !upload->store->broken) error_free(remove_file(upload->store, upload->partial_path, NULL));
    free(upload->path);
    free(upload->partial_path);
}

static Error *create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) {
    (void)hints;
    Sftp *self = (Sftp *)store;
    Upload *upload = NEW(Upload);
    *upload = (Upload){
        .sink = {upload_write, upload_finish, upload_release, NULL}, .store = self, .path = path_of(self, key)};
    upload->partial_path = text_format("%s" PARTIAL_SUFFIX, upload->path);
    auto_sink Sink *owner = &upload->sink;
    TRY(attempt(self, begin_upload, key, upload));
    *sink = store->rate ? throttle_sink(store->rate, TAKE(owner)) : TAKE(owner);
    return NULL;
}

static Error *read_file(Store *store, const char *key, int64_t offset, Sink *sink) {
    Sftp *self = (Sftp *)store;
    auto_free char *path = path_of(self, key);
    TRY(connect_if_needed(self));
    WATCHED(self);
    auto_attributes sftp_attributes status = sftp_stat(self->sftp, path);
    CLEANUP(sftp_close_at) sftp_file file = status ? sftp_open(self->sftp, path, O_RDONLY, 0) : NULL;
    if (!file) return failure_at(self, "open", path);
    sftp_seek64(file, (uint64_t)offset);
    auto_free char *block = allocate(packet_size(self));
    // By the size, since a lost connection can look like the end of the file.
    while ((uint64_t)offset < status->size) {
        TRY(cancel_check());
        ssize_t count = sftp_read(file, block, packet_size(self));
        if (count <= 0) return failure_at(self, "read", path);
        watchdog_disarm(self->watchdog); // the receiver may take its time
        Error *error = sink_write(sink, block, (size_t)count);
        arm(self);
        if (error) return error;
        offset += count;
    }
    return NULL;
}

static Error *list_folder(Sftp *self, const char *folder, int depth, ObjectList *objects) {
    auto_free char *path = path_of(self, folder);
    CLEANUP(sftp_closedir_at) sftp_dir directory = sftp_opendir(self->sftp, path);
    auto_error Error *error = directory ? NULL : failure_at(self, "list", path);
    if (error) return error->class == ERROR_MISSING ? NULL : TAKE(error);
    for (;;) {
        TRY(cancel_check());
        arm(self);
        auto_attributes sftp_attributes entry = sftp_readdir(self->sftp, directory);
        if (!entry) return sftp_dir_eof(directory) ? NULL : failure_at(self, "list", path);
        if (text_equal(entry->name, ".") || text_equal(entry->name, "..") || strchr(entry->name, '/')) continue;
        auto_free char *key = text_format("%s%s%s", folder, *folder ? "/" : "", entry->name);
        if (entry->type == SSH_FILEXFER_TYPE_DIRECTORY && depth > 0) TRY(list_folder(self, key, depth - 1, objects));
        if (entry->type == SSH_FILEXFER_TYPE_REGULAR)
            *VECTOR_ADD(objects) = (StoredObject){TAKE(key), (int64_t)entry->size, entry->mtime, NULL};
    }
}

typedef struct {
    const char *folder;
    ObjectList *objects;
} Listing;

static Error *list_afresh(Sftp *self, const char *path, void *result) {
    (void)path;
    const Listing *listing = result;
    object_list_free(listing->objects);
    return list_folder(self, listing->folder ? listing->folder : "", listing->folder ? DEPTH_LIMIT : 0,
                       listing->objects);
}

static Error *list(Store *store, const char *folder, ObjectList *objects) {
    return attempt((Sftp *)store, list_afresh, "", &(Listing){folder, objects});
}

static Error *remove_keys(Store *store, const Strings *keys) {
    VECTOR_EACH(key, keys) {
        TRY(attempt((Sftp *)store, remove_file, *key, strchr(*key, '/')));
    }
    return NULL;
}

const StoreDriver SFTP_STORE = {.field = "sftp",
                                .has_folders = true,
                                .open = store_open_sftp,
                                .close = store_close_sftp,
                                .probe = probe,
                                .create = create,
                                .read = read_file,
                                .list = list,
                                .remove = remove_keys};
