#include "job-runner/store/ssh/connection.h"

#include "common/base/cancel.h"

enum { SMALL_PACKET = 32 * 1024, OPENSSH_PACKET = 240 * 1024 };

Watchdog *connection_arm(Sftp *self) {
    return watchdog_arm(self->watchdog, self->store.stall_timeout);
}

char *connection_path(const Sftp *self, const char *key) {
    return text_format("%s%s%s", text_or_empty(self->spec->path), *key ? "/" : "", key);
}

void connection_close(Sftp *self) {
    watchdog_cut(self->watchdog); // a polite end would wait for a server that may have stalled
    sftp_free(TAKE(self->sftp));
    watchdog_stop(TAKE(self->watchdog));
    ssh_session_close(TAKE(self->session));
    self->broken = false;
}

Error *connection_ensure(Sftp *self) {
    if (self->broken) connection_close(self);
    if (self->sftp) return cancel_check();
    TRY(ssh_session_open(&self->login, self->store.stall_timeout, &self->session));
    self->watchdog = watchdog_start(ssh_get_fd(self->session));
    WATCHED(self);
    self->sftp = sftp_new(self->session);
    self->broken = !self->sftp || sftp_init(self->sftp) != SSH_OK;
    return self->broken
               ? FAIL(REASON_UNREACHABLE, "Check that the account may use SFTP.", "%s", ssh_get_error(self->session))
               : NULL;
}

Error *connection_failure(Sftp *self, const char *action, const char *path) {
    // The SFTP code is stale unless the server itself refused.
    int code = ssh_is_connected(self->session) && ssh_get_error_code(self->session) == SSH_REQUEST_DENIED
                   ? sftp_get_error(self->sftp)
                   : SSH_FX_CONNECTION_LOST;
    Error *error = error_new(REASON_CONNECTION_LOST, "cannot %s %s: %s", action, path,
                             *ssh_get_error(self->session) ? ssh_get_error(self->session) : "no answer");
    if (code == SSH_FX_NO_SUCH_FILE || code == SSH_FX_NO_SUCH_PATH)
        return error_recast(error, ERROR_MISSING, REASON_NOT_FOUND);
    if (code == SSH_FX_PERMISSION_DENIED)
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_PERMISSION_DENIED),
                          "Check sftp.path, and the user's rights there.");
    if (code == SSH_FX_FAILURE || code == SSH_FX_OP_UNSUPPORTED)
        return error_hint(error_recast(error, ERROR_TRANSIENT, REASON_STORE_REFUSED),
                          "SFTP gives no cause. Check for a full disk or quota.");
    self->broken = true;
    watchdog_cut(self->watchdog); // so that closing its files waits for nothing
    return error;
}

size_t connection_packet_size(const Sftp *self) {
    return ssh_get_openssh_version(self->session) ? OPENSSH_PACKET : SMALL_PACKET;
}

Error *connection_attempt(Sftp *self, SftpOperation operation, const char *path, void *context) {
    StoreRetry retry = {.store = &self->store};
    Error *error = NULL;
    do {
        error = connection_ensure(self);
        WATCHED(self);
        if (!error) error = operation(self, path, context);
        retry.brief = error_is(error, REASON_STORE_REFUSED); // most often a full disk, which waiting does not cure
    } while (store_retry(&retry, &error));
    return error;
}

Error *connection_remove(Sftp *self, const char *path) {
    auto_error Error *error = sftp_unlink(self->sftp, path) == SSH_OK ? NULL : connection_failure(self, "remove", path);
    return error && error->class != ERROR_MISSING ? TAKE(error) : NULL;
}
