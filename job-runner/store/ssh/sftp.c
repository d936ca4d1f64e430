// Over libssh: the libssh2 beneath Debian's libcurl signs with SHA-1, which today's servers refuse for RSA keys.
#include "job-runner/store/ssh/connection.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "job-runner/store/kinds.h"

#include <fcntl.h>

enum { DEPTH_LIMIT = 8 };

static void store_close_sftp(Store *store) {
    connection_close((Sftp *)store);
    ssh_login_wipe(&((Sftp *)store)->login);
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
    return connection_attempt((Sftp *)store, check_room, text_or_empty(((Sftp *)store)->spec->path), &needed);
}

static Error *read_file(Store *store, const char *key, int64_t offset, Sink *sink) {
    Sftp *self = (Sftp *)store;
    auto_free char *path = connection_path(self, key);
    TRY(connection_ensure(self));
    WATCHED(self);
    auto_attributes sftp_attributes status = sftp_stat(self->sftp, path);
    CLEANUP(sftp_close_at) sftp_file file = status ? sftp_open(self->sftp, path, O_RDONLY, 0) : NULL;
    if (!file) return connection_failure(self, "open", path);
    sftp_seek64(file, (uint64_t)offset);
    auto_free char *block = allocate(connection_packet_size(self));
    // By the size, since a lost connection can look like the end of the file.
    while ((uint64_t)offset < status->size) {
        TRY(cancel_check());
        ssize_t count = sftp_read(file, block, connection_packet_size(self));
        if (count <= 0) return connection_failure(self, "read", path);
        watchdog_disarm(self->watchdog); // the receiver may take its time
        Error *error = sink_write(sink, block, (size_t)count);
        connection_arm(self);
        if (error) return error;
        offset += count;
    }
    return NULL;
}

static Error *list_folder(Sftp *self, const char *folder, int depth, ObjectList *objects) {
    auto_free char *path = connection_path(self, folder);
    CLEANUP(sftp_closedir_at) sftp_dir directory = sftp_opendir(self->sftp, path);
    auto_error Error *error = directory ? NULL : connection_failure(self, "list", path);
    if (error) return error->class == ERROR_MISSING ? NULL : TAKE(error);
    for (;;) {
        TRY(cancel_check());
        connection_arm(self);
        auto_attributes sftp_attributes entry = sftp_readdir(self->sftp, directory);
        if (!entry) return sftp_dir_eof(directory) ? NULL : connection_failure(self, "list", path);
        if (text_equal(entry->name, ".") || text_equal(entry->name, "..") || strchr(entry->name, '/')) continue;
        auto_free char *key = text_format("%s%s%s", folder, *folder ? "/" : "", entry->name);
        if (entry->type == SSH_FILEXFER_TYPE_DIRECTORY && depth > 0) TRY(list_folder(self, key, depth - 1, objects));
        if (entry->type == SSH_FILEXFER_TYPE_REGULAR)
            *VECTOR_ADD(objects) =
                (StoredObject){.key = TAKE(key), .size = (int64_t)entry->size, .modified = entry->mtime};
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
    return connection_attempt((Sftp *)store, list_afresh, "", &(Listing){folder, objects});
}

static Error *remove_file(Sftp *self, const char *path, void *with_folder) {
    TRY(connection_remove(self, path));
    auto_free char *parent = file_parent(path);
    if (with_folder) sftp_rmdir(self->sftp, parent); // fails, as it should, while the folder holds anything
    return NULL;
}

static Error *remove_keys(Store *store, const Strings *keys) {
    VECTOR_EACH(key, keys) {
        auto_free char *path = connection_path((Sftp *)store, *key);
        TRY(connection_attempt((Sftp *)store, remove_file, path, strchr(*key, '/')));
    }
    return NULL;
}

static const StoreDriver SFTP_STORE = {.has_folders = true,

                                       .close = store_close_sftp,
                                       .probe = probe,
                                       .create = sftp_store_create,
                                       .read = read_file,
                                       .list = list,
                                       .remove = remove_keys};

Error *sftp_store_open(const SftpDestination *spec, const Secrets *secrets, Store **store) {
    Sftp *self = NEW(Sftp);
    *self = (Sftp){.store.driver = &SFTP_STORE, .spec = spec};
    *store = &self->store;
    self->login = (SshLogin){.host = text_copy(spec->host), .user = text_copy(spec->user)};
    return ssh_login_from(&spec->ssh, &spec->password, secrets, &self->login);
}
