// An SSH connection whose host key has been checked, logged in by key or password.
#pragma once

#include "common/spec/secrets.h"
#include "common/types/generated/job.h"

#include <libssh/libssh.h>

// Fills in the Secrets. The caller sets the host and the user.
Error *ssh_login_from(const SshAccess *access, const SecretValue *password, const Secrets *secrets,
                      SshLogin *login) MUST_USE;
Error *ssh_session_open(const SshLogin *login, int64_t timeout, ssh_session *session) MUST_USE;
void ssh_session_close(ssh_session session); // NULL does nothing

void ssh_login_wipe(SshLogin *login); // and frees it

#define SSH_LOGIN_VARIABLE "HOLDFAST_SSH_LOGIN" // how `holdfast sftp-pipe` gets a login, as JSON
