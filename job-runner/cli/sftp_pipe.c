// restic's way to an SFTP server is a program on its pipes. Being that program gives it the same logins and the same
// host key check as an sftp destination, under any uid and in any image.
#include "job-runner/cli/command.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/types/generated/job.h"
#include "job-runner/store/ssh/session.h"

#include <poll.h>
#include <unistd.h>

enum { BLOCK_SIZE = 64 * 1024, TIMEOUT_SECONDS = 60 };

static Error *relay(ssh_session session, ssh_channel channel) {
    auto_free char *block = allocate(BLOCK_SIZE);
    while (!cancel_requested()) {
        int received = 0;
        while ((received = ssh_channel_read_nonblocking(channel, block, BLOCK_SIZE, false)) > 0)
            TRY(file_write_all(STDOUT_FILENO, block, (size_t)received, "restic"));
        if (received < 0 || !ssh_is_connected(session) || ssh_channel_is_eof(channel)) break;
        struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {ssh_get_fd(session), POLLIN, 0}};
        if (poll(sources, LENGTH(sources), 200) <= 0 || !sources[0].revents) continue;
        ssize_t length = read(STDIN_FILENO, block, BLOCK_SIZE);
        if (length <= 0) return NULL;
        if (ssh_channel_write(channel, block, (uint32_t)length) != length) break;
    }
    return error_new(REASON_CONNECTION_LOST, "the SSH connection ended: %s", ssh_get_error(session));
}

static Error *sftp_pipe(Invocation *invocation) {
    (void)invocation;
    auto_json Json *json = json_parse(getenv(SSH_LOGIN_VARIABLE));
    CLEANUP(ssh_login_wipe) SshLogin login = ssh_login_read(json);
    if (!login.present) return USAGE_ERROR("restic runs this command, for a restic destination");
    ssh_session session = NULL;
    TRY(ssh_session_open(&login, TIMEOUT_SECONDS, &session));
    ssh_channel channel = require_memory(ssh_channel_new(session));
    bool open = ssh_channel_open_session(channel) == SSH_OK && ssh_channel_request_subsystem(channel, "sftp") == SSH_OK;
    Error *error = open ? relay(session, channel)
                        : error_new_as(ERROR_PERMANENT, REASON_UNREACHABLE, "the server offers no SFTP: %s",
                                       ssh_get_error(session));
    ssh_session_close(session);
    return error;
}

const Command SFTP_PIPE_COMMAND = {.name = "sftp-pipe",
                                   .usage = "",
                                   .summary = "Carry restic's SFTP traffic",
                                   .flags = (const Flag[]){{0}},
                                   .run = sftp_pipe};
