#include "job-runner/store/restic/program.h"

#include "job-runner/store/ssh/session.h"

#include <signal.h>

// sftp:user@host:path, or sftp://user@host:port/path.
static void read_ssh_address(const char *repository, SshLogin *login) {
    bool as_url = text_starts_with(repository, "sftp://");
    const char *start = repository + strlen(as_url ? "sftp://" : "sftp:");
    auto_free char *authority = text_slice(start, strcspn(start, as_url ? "/" : ":"));
    char *at = strrchr(authority, '@'), *host = at ? at + 1 : authority, *colon = strrchr(host, ':');
    if (at) *at = '\0';
    login->user = at ? text_copy(authority) : NULL;
    if (colon && !strchr(colon, ']')) {
        RECORD_SET(login, port, strtol(colon + 1, NULL, 10));
        *colon = '\0';
    }
    host[strcspn(host, "]")] = '\0';
    text_set(&login->host, host + (*host == '['));
}

static Error *carry_sftp(ResticProgram *restic, const char *repository, const ResticDestination *spec,
                         const Secrets *secrets) {
    TRY(ssh_login_from(&spec->ssh, &spec->ssh_password, secrets, &restic->ssh_login));
    read_ssh_address(repository, &restic->ssh_login);
    restic->ssh_login.present = true;
    auto_json Json *json = ssh_login_write(&restic->ssh_login);
    auto_secret char *login = json_print(json);
    strings_take(&restic->environment, text_format(SSH_LOGIN_VARIABLE "=%s", login));
    auto_strings Strings command = {0};
    program_add_own(&command, "holdfast");
    // restic splits this at spaces outside quotes. No shell reads it.
    auto_free char *quoted = strings_join(&command, "' '");
    strings_add(&restic->options, "--option");
    strings_take(&restic->options, text_format("sftp.command='%s' sftp-pipe", quoted));
    return NULL;
}

Error *restic_program_open(ResticProgram *restic, const ResticDestination *spec, const Secrets *secrets) {
    if (spec->location.claim_name)
        return FAIL(REASON_CLAIM_WITHOUT_CLUSTER, "With no cluster, give the directory as repository.",
                    "restic.claimName works only in a cluster");
    auto_secret char *repository = NULL;
    auto_secret char *password = NULL;
    TRY(secrets_token(secrets, spec->location.path ? &(SecretValue){.plain = spec->location.path} : &spec->repository,
                      &repository));
    TRY(secrets_token(secrets, &spec->password, &password)); // trimmed, as restic trims a password file
    restic->location = text_copy(repository);
    strings_take(&restic->environment, text_format("RESTIC_REPOSITORY=%s", repository));
    strings_take(&restic->environment, text_format("RESTIC_PASSWORD=%s", password));
    STRINGS_ADD(&restic->environment, "RESTIC_REPOSITORY_FILE=", "RESTIC_PASSWORD_FILE=", "RESTIC_PASSWORD_COMMAND=");
    TRY(secrets_environment(secrets, &spec->env, &restic->environment));
    // Without a login of ours, restic runs the machine's own ssh with the user's own settings.
    bool has_login = spec->ssh.private_key.secret || spec->ssh_password.secret;
    return has_login && text_starts_with(repository, "sftp:") ? carry_sftp(restic, repository, spec, secrets) : NULL;
}

void restic_program_close(ResticProgram *restic) {
    free_secret(restic->location);
    strings_free(&restic->options);
    strings_free(&restic->environment);
    ssh_login_wipe(&restic->ssh_login);
}

Strings restic_command(const ResticProgram *restic, const Store *store, const char *verb) {
    Strings argv = {0};
    program_add_own(&argv, "restic");
    STRINGS_ADD(&argv, verb, "--no-cache", "--quiet"); // a pod's cache would not outlive it
    strings_add_all(&argv, (const char *const *)restic->options.items);
    if (store->rate) strings_take(&argv, text_format("--limit-upload=%lld", (long long)larger(1, store->rate / KIB)));
    return argv;
}

// SIGINT lets it take its lock away.
ProcessOptions restic_options(const ResticProgram *restic, const Strings *argv) {
    return (ProcessOptions){.argv = argv,
                            .environment = &restic->environment,
                            .failure_reason = REASON_RESTIC_FAILED,
                            .stop_signal = SIGINT};
}

static bool mentions_any(const char *text, const char *const *phrases) {
    while (*phrases && !strcasestr(text, *phrases)) phrases++;
    return *phrases != NULL;
}

// Before 0.17 restic has no exit code for this, and each back end has its own words.
static bool lacks_repository(const char *text) {
    static const char *const ABSENCES[] = {"no such file", "no such object", "not exist", "doesn't exist", "not found",
                                           "NoSuchKey",    "NotFound",       "Error 404", ": 404",         NULL};
    return text_contains(text, "Is there a repository") && mentions_any(text, ABSENCES);
}

static bool is_refusal(const char *text) {
    static const char *const REFUSALS[] = {"Forbidden",
                                           "Unauthorized",
                                           "Authorization Failed",
                                           "AuthenticationFailed",
                                           "Access Denied",
                                           "AccessDenied",
                                           "Error 403",
                                           "Access Key Id",
                                           "signature we calculated",
                                           "permission denied",
                                           "read-only file system",
                                           "no space left",
                                           "quota exceeded",
                                           "x509:",
                                           "parsing repository location",
                                           "invalid backend",
                                           NULL};
    return mentions_any(text, REFUSALS);
}

bool restic_is_locked(const Error *error) {
    return error_is(error, REASON_RESTIC_FAILED) && text_contains(error->message, "already locked");
}

Error *restic_explain(const ResticProgram *restic, const Store *store, Error *error) {
    static const char USUAL_HINT[] = "Act on restic's own words above.";
    if (!error_is(error, REASON_RESTIC_FAILED)) return error;
    const char *text = error->message;
    if (text_contains(text, "wrong password"))
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_LOGIN_FAILED), "Check restic.passwordSecretRef.");
    if (lacks_repository(text)) return error_recast(error, ERROR_MISSING, REASON_NO_REPOSITORY);
    // Whoever can wait for a lock does so itself, so no stage is repeated for one.
    if (restic_is_locked(error))
        return error_hint(
            error_recast(error, ERROR_PERMANENT, error->reason),
            "Another restic is at work. The lock of one that was killed elsewhere counts as stale after 30 minutes.");
    if (text_contains(text, "ciphertext verification failed"))
        return error_hint(error_recast(error, ERROR_CORRUPT, error->reason), "Run restic check on the repository.");
    if (is_refusal(text)) return error_hint(error_recast(error, ERROR_PERMANENT, error->reason), USUAL_HINT);
    // restic garbles what its SFTP program said, so ask the server ourselves.
    ssh_session session = NULL;
    Error *cause =
        restic->ssh_login.present ? ssh_session_open(&restic->ssh_login, store->stall_timeout, &session) : NULL;
    ssh_session_close(session);
    if (!cause) return error_hint(error, USUAL_HINT);
    error_free(error);
    return cause;
}
