// An SFTP store's connection, which is made on first use and made anew when it breaks.
#pragma once

#include "job-runner/store/ssh/session.h"
#include "job-runner/store/ssh/watchdog.h"
#include "job-runner/store/store.h"

#include <libssh/sftp.h>

typedef struct {
    Store store;
    const SftpDestination *spec;
    SshLogin login;
    ssh_session session;
    sftp_session sftp;
    Watchdog *watchdog;
    bool broken; // connect anew before the next operation
} Sftp;

DEFINE_CLEANUP(struct sftp_file_struct, sftp_close)
DEFINE_CLEANUP(struct sftp_dir_struct, sftp_closedir)
DEFINE_CLEANUP(struct sftp_attributes_struct, sftp_attributes_free)
#define auto_attributes CLEANUP(sftp_attributes_free_at)

Watchdog *connection_arm(Sftp *self); // for the store's stall timeout
#define WATCHED(self) CLEANUP(watchdog_disarm_at) __attribute__((unused)) Watchdog *watched = connection_arm(self)

Error *connection_ensure(Sftp *self) MUST_USE; // no file may be open on a broken one
void connection_close(Sftp *self);
char *connection_path(const Sftp *self, const char *key);
size_t connection_packet_size(const Sftp *self);
// The error of the call that has just failed. Marks the connection as broken unless the server itself refused.
Error *connection_failure(Sftp *self, const char *action, const char *path) MUST_USE __attribute__((returns_nonnull));
// Repeats a whole operation within the request budget, on a new connection if need be.
typedef Error *(*SftpOperation)(Sftp *self, const char *path, void *context);
Error *connection_attempt(Sftp *self, SftpOperation operation, const char *path, void *context) MUST_USE;
Error *connection_remove(Sftp *self, const char *path) MUST_USE; // one attempt; what is absent is no failure

// The driver's part for writing.
Error *sftp_store_create(Store *store, const char *key, const ObjectHints *hints, Sink **sink) MUST_USE;
