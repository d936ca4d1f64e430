#include "controller/decide/undo.h"

#include "common/spec/plugin.h"
#include "common/spec/restore_target.h"
#include "common/spec/schedule.h"
#include "common/spec/workload.h"

// The id comes from a tenant's pod, and the command is pasted into somebody's shell.
static bool is_one_word(const char *text) {
    return text_only(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._");
}

static bool had_password_from_file(const RestoreTarget *target) {
    const ServerLogin *logins[] = {&target->postgres, &target->mysql, &target->servarr.postgres};
    for (size_t i = 0; i < LENGTH(logins); i++)
        if (text_starts_with(logins[i]->password.secret, PLUGIN_SECRET_PREFIX)) return true;
    return false;
}

static bool changed_anything(const WorkloadStatus *status) {
    bool rollback_failed = status->has_rolled_back && !status->rolled_back;
    return status->phase != PHASE_FAILED || status->has_artifacts || rollback_failed;
}

char *undo_command(const Workload *restore, const WorkloadStatus *status, bool reported) {
    const RestoreSpec *spec = &restore->restore;
    const char *id = status->safety_backup_id;
    if (!is_one_word(id) || (reported && !changed_anything(status))) return NULL;
    auto_strings Strings words = {0};
    STRINGS_ADD(&words, "kubectl holdfast restore", workload_schedule_name(restore), "--namespace",
                restore->metadata.namespace, "--backup", id, "--overwrite");
    if (is_one_word(spec->destination)) STRINGS_ADD(&words, "--destination", spec->destination);
    if (spec->only) STRINGS_ADD(&words, "--only", restore_part_name(spec->only));
    if (!restore_target_is_empty(&spec->target)) STRINGS_ADD(&words, "--target-of", restore->metadata.name);
    if (had_password_from_file(&spec->target)) strings_add(&words, "--password-file " UNDO_PASSWORD_FILE);
    if (spec->identity.secret) strings_add(&words, "--identity " UNDO_KEY_FILE);
    if (spec->passphrase.secret) strings_add(&words, "--passphrase-file " UNDO_PASSPHRASE_FILE);
    return strings_join(&words, " ");
}
