#include "controller/decide/undo.h"

#include "common/spec/plugin.h"
#include "common/spec/schedule.h"

// The id comes from a tenant's pod, and the command is pasted into somebody's shell.
static bool is_one_word(const char *text) {
    return text_only(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._");
}

static bool had_password_from_file(const Json *restore) {
    const Json *engine = json_first(json_get(restore, "spec.target")),
               *login = json_get(engine, "postgres") ? json_get(engine, "postgres") : engine;
    return text_starts_with(json_string(login, "passwordSecretRef.name"), PLUGIN_SECRET_PREFIX);
}

static bool changed_anything(const Json *status) {
    return !json_is(status, "phase", PHASE_FAILED) || json_get(status, "artifacts") ||
           (json_get(status, "rolledBack") && !json_flag(status, "rolledBack"));
}

char *undo_command(const Json *restore, const Json *status, bool reported) {
    const Json *spec = json_get(restore, "spec");
    const char *id = json_text(status, "safetyBackupId");
    if (!is_one_word(id) || (reported && !changed_anything(status))) return NULL;
    auto_strings Strings words = {0};
    STRINGS_ADD(&words, "kubectl holdfast restore", json_text(spec, "scheduleName"), "--namespace",
                object_namespace(restore), "--backup", id, "--overwrite");
    if (is_one_word(json_text(spec, "destination")))
        STRINGS_ADD(&words, "--destination", json_text(spec, "destination"));
    if (json_get(spec, "only")) STRINGS_ADD(&words, "--only", json_text(spec, "only"));
    if (json_first(json_get(spec, "target"))) STRINGS_ADD(&words, "--target-of", object_name(restore));
    if (had_password_from_file(restore)) strings_add(&words, "--password-file " UNDO_PASSWORD_FILE);
    if (json_get(spec, "identitySecretRef")) strings_add(&words, "--identity " UNDO_KEY_FILE);
    if (json_get(spec, "passphraseSecretRef")) strings_add(&words, "--passphrase-file " UNDO_PASSPHRASE_FILE);
    return strings_join(&words, " ");
}
