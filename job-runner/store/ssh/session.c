#include "job-runner/store/ssh/session.h"

#include "common/base/cancel.h"
#include "job-runner/stream/process.h"

#include <unistd.h>

enum { PROMPT_ROUNDS = 8 };

DEFINE_CLEANUP(struct ssh_session_struct, ssh_session_close)
DEFINE_CLEANUP(struct ssh_key_struct, ssh_key_free)

Error *ssh_login_from(const SshAccess *access, const SecretValue *password, const Secrets *secrets, SshLogin *login) {
    login->port = access->port;
    if (access->known_hosts) login->known_hosts = text_trim(text_copy(access->known_hosts));
    TRY(secrets_value(secrets, password, &login->password));
    TRY(secrets_value(secrets, &access->private_key, &login->private_key));
    return secrets_value(secrets, &access->passphrase, &login->passphrase);
}

void ssh_login_wipe(SshLogin *login) {
    free_secret(TAKE(login->password));
    free_secret(TAKE(login->private_key));
    free_secret(TAKE(login->passphrase));
    ssh_login_free(login);
}

void ssh_session_close(ssh_session session) {
    if (session) ssh_silent_disconnect(session); // a polite one would wait for a server that may have stalled
    ssh_free(session);
}

static Error *check_host_key(ssh_session session, const SshLogin *login) {
    enum ssh_known_hosts_e state = ssh_session_is_known_server(session);
    if (state == SSH_KNOWN_HOSTS_OK) return NULL;
    auto_free char *line = NULL;
    ssh_session_export_known_hosts_entry(session, &line);
    bool changed = state == SSH_KNOWN_HOSTS_CHANGED || state == SSH_KNOWN_HOSTS_OTHER;
    Error *error =
        error_new(REASON_UNKNOWN_HOST_KEY, "the host key of %s %s. It presents: %s", text_or_empty(login->host),
                  changed ? "is NOT the one in knownHosts, so someone may be posing as it" : "is not in knownHosts",
                  line ? text_trim(line) : "none");
    return error_hint(error, "Compare that line with the server's own key, then put it into knownHosts.");
}

// PAM asks for the password in a prompt. Only one hidden prompt gets it: another is for a code or a new password.
static int answer_prompts(ssh_session session, const char *password) {
    int result = ssh_userauth_kbdint(session, NULL, NULL);
    for (int round = 0, answered = 0; result == SSH_AUTH_INFO && round < PROMPT_ROUNDS; round++) {
        for (int i = 0; i < ssh_userauth_kbdint_getnprompts(session); i++) {
            char shown = 0;
            ssh_userauth_kbdint_getprompt(session, (unsigned)i, &shown);
            if (shown || answered++) return SSH_AUTH_INFO;
            ssh_userauth_kbdint_setanswer(session, (unsigned)i, password);
        }
        result = ssh_userauth_kbdint(session, NULL, NULL);
    }
    return result;
}

// Only by the methods that the server offers, since it counts failures towards a ban.
static int give_password(ssh_session session, const char *password) {
    int result = ssh_userauth_list(session, NULL) ? SSH_AUTH_DENIED : ssh_userauth_none(session, NULL);
    if (result != SSH_AUTH_DENIED && result != SSH_AUTH_PARTIAL) return result;
    int methods = ssh_userauth_list(session, NULL);
    if (methods & SSH_AUTH_METHOD_PASSWORD) result = ssh_userauth_password(session, NULL, password);
    bool refused = result == SSH_AUTH_DENIED || result == SSH_AUTH_PARTIAL;
    return refused && methods & SSH_AUTH_METHOD_INTERACTIVE ? answer_prompts(session, password) : result;
}

static Error *log_in(ssh_session session, const SshLogin *login) {
    int result = SSH_AUTH_DENIED;
    if (login->private_key) {
        auto_strings Strings lines = strings_split(text_or_empty(login->private_key), "\r\n");
        auto_secret char *text = text_contains(text_or_empty(login->private_key), "Proc-Type")
                                     ? text_copy(text_or_empty(login->private_key))
                                     : strings_join(&lines, "\n");
        auto_secret char *passphrase =
            text_slice(text_or_empty(login->passphrase), strcspn(text_or_empty(login->passphrase), "\r\n"));
        CLEANUP(ssh_key_free_at) ssh_key key = NULL;
        if (ssh_pki_import_privkey_base64(text, passphrase, NULL, NULL, &key) != SSH_OK)
            return FAIL(REASON_INVALID_KEY,
                        "Give the private key, and its passphrase in passphraseSecretRef if it has one.",
                        "privateKeySecretRef holds no readable SSH key");
        result = ssh_userauth_publickey(session, NULL, key);
    }
    if (result != SSH_AUTH_SUCCESS && login->password) result = give_password(session, text_or_empty(login->password));
    if (result == SSH_AUTH_SUCCESS) return NULL;
    if (result == SSH_AUTH_INFO)
        return FAIL(REASON_LOGIN_FAILED, "Use an account with no second factor, whose password has not expired.",
                    "%s asks %s for more than a password", text_or_empty(login->host), text_or_empty(login->user));
    if (result == SSH_AUTH_ERROR || result == SSH_AUTH_AGAIN)
        return error_new(REASON_CONNECTION_LOST, "%s", ssh_get_error(session));
    return FAIL(REASON_LOGIN_FAILED,
                text_ends_with(login->password, "\n")
                    ? "The value of passwordSecretRef ends in a newline. Store it without one."
                    : "Check the user, and the key or the password.",
                "%s refused the login as %s", text_or_empty(login->host), text_or_empty(login->user));
}

Error *ssh_session_open(const SshLogin *login, int64_t timeout, ssh_session *session) {
    TRY(cancel_check());
    auto_free char *known_lines = text_format("%s\n", text_or_empty(login->known_hosts));
    auto_close int known = -1;
    TRY(text_as_input(known_lines, &known));
    auto_free char *known_path = text_format("/proc/self/fd/%d", known);
    CLEANUP(ssh_session_close_at) ssh_session opened = require_memory(ssh_new());
    // Nothing of the user's own ~/.ssh has a say, and the uid need not have a home.
    ssh_options_set(opened, SSH_OPTIONS_PROCESS_CONFIG, &(bool){false});
    ssh_options_set(opened, SSH_OPTIONS_SSH_DIR, "/nonexistent");
    ssh_options_set(opened, SSH_OPTIONS_KNOWNHOSTS, known_path);
    ssh_options_set(opened, SSH_OPTIONS_GLOBAL_KNOWNHOSTS, "/dev/null");
    ssh_options_set(opened, SSH_OPTIONS_HOST, text_or_empty(login->host));
    ssh_options_set(opened, SSH_OPTIONS_USER, text_or_empty(login->user));
    ssh_options_set(opened, SSH_OPTIONS_PORT, &(int){(int)login->port});
    ssh_options_set(opened, SSH_OPTIONS_TIMEOUT, &(long){(long)timeout});
    ssh_options_set(opened, SSH_OPTIONS_NODELAY, &(int){1});
    if (ssh_connect(opened) != SSH_OK)
        return FAIL(REASON_UNREACHABLE, "Check the host, the port, the network policy, and that the server is up.",
                    "%s: %s", text_or_empty(login->host), ssh_get_error(opened));
    TRY(check_host_key(opened, login));
    TRY(log_in(opened, login));
    *session = TAKE(opened);
    return NULL;
}
