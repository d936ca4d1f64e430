// An SSH connection whose host key has been checked, logged in by key or password.
#pragma once

#include "common/spec/secrets.h"

#include <libssh/libssh.h>

// Gives {host, port, user, knownHosts, password, privateKey, passphrase} with the Secrets of `config` filled in.
Error *ssh_login_from(const Json *config, const Secrets *secrets, Json **login) MUST_USE;
Error *ssh_session_open(const Json *login, int64_t timeout, ssh_session *session) MUST_USE;
void ssh_session_close(ssh_session session); // NULL does nothing

#define SSH_LOGIN_VARIABLE "HOLDFAST_SSH_LOGIN" // how `holdfast sftp-pipe` gets a login, as JSON
