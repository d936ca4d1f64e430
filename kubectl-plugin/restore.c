// A private key is in the cluster only for as long as its restore takes.
#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "common/base/text_file.h"
#include "common/spec/plan_text.h"
#include "common/spec/plugin.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "kubectl-plugin/command.h"
#include "kubectl-plugin/target.h"
#include "kubectl-plugin/workload.h"

static Error *describe(const Arguments *arguments, Json *spec) {
    static const char *const TEXT_FIELDS[] = {"backup", "at", "destination", "database", "only", "ownership"};
    if (argument_given(arguments, "latest") + argument_given(arguments, "backup") + argument_given(arguments, "at") !=
        1)
        return USAGE_ERROR("give one of --latest, --backup and --at");
    for (size_t i = 0; i < LENGTH(TEXT_FIELDS); i++)
        json_set_string(spec, TEXT_FIELDS[i], argument_text(arguments, TEXT_FIELDS[i]));
    json_set(spec, "databases", json_copy(json_get(arguments->values, "include")));
    json_set_flag(spec, "overwrite", argument_given(arguments, "overwrite"));
    if (argument_given(arguments, "dry-run")) json_set_flag(spec, "dryRun", true);
    if (argument_given(arguments, "accept-differences")) json_set_flag(spec, "acceptDifferences", true);
    const char *safety = argument_text(arguments, "safety-backup");
    if (safety && !text_equal(safety, "auto") && !text_equal(safety, "required") && !text_equal(safety, "skip"))
        return USAGE_ERROR("--safety-backup must be auto, required or skip");
    json_set_string(spec, "safetyBackup", safety);
    int64_t jobs = 1;
    TRY(argument_integer(arguments, "jobs", 1, 64, &jobs));
    json_set_integer(spec, "jobs", jobs);
    return NULL;
}

static Error *add_secret_file(const char *path, const char *field, Json *secret, Json *spec) {
    if (!path) return NULL;
    if (text_starts_with(path, "AGE-SECRET-KEY-")) return USAGE_ERROR("--identity takes a file, not the key itself");
    auto_buffer Buffer content = {0};
    TRY(error_recast(text_file_read(path, MIB, &content), ERROR_INVALID, "InvalidKey"));
    json_set_string(json_ensure_object(secret, "stringData"), field, buffer_text(&content));
    auto_free char *reference = text_format("%sSecretRef", field);
    json_set(spec, reference, json_build("{'name':%s,'key':%s}", object_name(secret), field));
    return NULL;
}

// So that the Secret at least goes with the restore, if we are not there to delete it.
static Error *hand_over(const char *secret_name, const Json *restore) {
    auto_json Json *patch = json_build("{'metadata':{'ownerReferences':[{'apiVersion':'" API_VERSION
                                       "','kind':'BackupRestore','name':%s,'uid':%s}]}}",
                                       object_name(restore), json_text(restore, "metadata.uid"));
    auto_free char *text = json_print(patch);
    return kubectl_call(WORDS("patch", "secret", secret_name, "--type=merge", "--patch", text), NULL, NULL);
}

static char *shell_word(const char *word) {
    if (text_only(word, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:@+"))
        return text_copy(word);
    Buffer quoted = {0};
    buffer_add(&quoted, "'");
    for (; *word; word++) buffer_append(&quoted, *word == '\'' ? "'\\''" : word, *word == '\'' ? 4 : 1);
    buffer_add(&quoted, "'");
    return buffer_take(&quoted);
}

// With the files and the cluster that this command was given.
static void print_undo(const Json *status, const Arguments *arguments) {
    static const char *const FILES[][2] = {
        {UNDO_KEY_FILE, "identity"}, {UNDO_PASSPHRASE_FILE, "passphrase-file"}, {UNDO_PASSWORD_FILE, "password-file"}};
    static const char *const CLUSTER_FLAGS[] = {"kubeconfig", "context"};
    auto_strings Strings words = strings_split(json_text(status, "undo"), " ");
    if (!words.count) return;
    VECTOR_EACH(word, &words) {
        for (size_t i = 0; i < LENGTH(FILES); i++)
            if (text_equal(*word, FILES[i][0]) && argument_given(arguments, FILES[i][1]))
                text_replace(word, shell_word(argument_text(arguments, FILES[i][1])));
    }
    for (size_t i = 0; i < LENGTH(CLUSTER_FLAGS); i++) {
        if (!argument_given(arguments, CLUSTER_FLAGS[i])) continue;
        strings_take(&words, text_format("--%s", CLUSTER_FLAGS[i]));
        strings_take(&words, shell_word(argument_text(arguments, CLUSTER_FLAGS[i])));
    }
    auto_free char *command = text_printable(strings_join(&words, " "));
    printf("To undo it: %s\n", command);
}

static void print_result(const Json *restore, const Arguments *arguments) {
    const Json *status = json_get(restore, "status");
    if (json_flag(restore, "spec.dryRun") && json_get(status, "plan")) {
        plan_print(status, stdout);
        putchar('\n');
    }
    auto_free char *message = text_printable(text_copy(json_text(status, "message")));
    if (json_is(status, "phase", PHASE_SUCCEEDED)) puts(message);
    print_undo(status, arguments);
    fflush(stdout);
}

static Error *carry_out(const char *name, const Arguments *arguments, const Json *spec, const char *secret_name,
                        bool *under_way) {
    auto_json Json *workload = NULL;
    TRY(workload_create("BackupRestore", NULL, name, json_copy(spec), &workload));
    *under_way = true;
    printf("backuprestore/%s created\n", object_name(workload));
    fflush(stdout);
    if (secret_name) error_free(hand_over(secret_name, workload));
    TRY(workload_await(&workload));
    *under_way = false;
    print_result(workload, arguments);
    return workload_verdict(workload);
}

static Error *restore(const char *name, const Arguments *arguments) {
    auto_free char *unique = random_hex(4);
    auto_free char *secret_name = text_format(PLUGIN_SECRET_PREFIX "%s", unique);
    auto_json Json *secret = json_build("{'apiVersion':'v1','kind':'Secret','metadata':{'name':%s}}", secret_name);
    auto_json Json *spec = json_object();
    TRY(describe(arguments, spec));
    TRY(add_secret_file(argument_text(arguments, "identity"), "identity", secret, spec));
    TRY(add_secret_file(argument_text(arguments, "passphrase-file"), "passphrase", secret, spec));
    TRY(target_describe(name, arguments, secret, spec));
    bool has_secret = json_get(secret, "stringData"), under_way = false;
    if (has_secret) TRY(kubectl_call(WORDS("create"), secret, NULL));
    Error *error = carry_out(name, arguments, spec, has_secret ? secret_name : NULL, &under_way);
    if (!has_secret) return error;
    if (under_way)
        return error_hint(error, "The restore goes on. Afterwards, delete the Secret %s, which holds your key.",
                          secret_name);
    SHIELD(TIDY_SECONDS);
    error_keep_first(&error, error_hint(kubectl_call(WORDS("delete", "secret", secret_name), NULL, NULL),
                                        "Delete the Secret %s, which holds your key.", secret_name));
    return error;
}

const Command RESTORE_COMMAND = {
    "restore",
    "SCHEDULE --identity KEY (--latest | --backup ID | --at TIME)",
    "Restore a backup, and wait for the result",
    (const Flag[]){
        {"identity", 'i', "FILE", "the private key; it is a Secret until the restore ends"},
        {"passphrase-file", 0, "FILE", "the passphrase of the backup or of the key"},
        {"latest", 0, NULL, "the newest backup that passed its verification"},
        {"backup", 0, "ID", "this backup"},
        {"at", 0, "TIME", "the newest backup at or before this RFC 3339 time"},
        {"destination", 'd', "NAME", "read this destination alone"},
        {"include", 0, "DATABASE", "restore this database alone; repeats"},
        {"only", 0, "PART", "db or files"},
        {"database", 0, "NEW", "restore under this name"},
        {"overwrite", 0, NULL, "replace a target that holds data"},
        {"dry-run", 0, NULL, "print the plan, and change nothing"},
        {"safety-backup", 0, "MODE", "of what is replaced: auto (default), required or skip"},
        {"accept-differences", 0, NULL, "go on if the result differs from what was backed up"},
        {"jobs", 'j', "N", "restore in parallel"},
        {"ownership", 0, "MODE", "owners and grants: auto (default), keep or skip"},
        {"host", 0, "HOST", "restore to another server"},
        {"port", 0, "PORT", "its port"},
        {"login", 0, "USER", "log in to the database as this user (--user is kubectl's own)"},
        {"user-secret", 0, "NAME[:KEY]", "the same from a Secret; the key is user by default"},
        {"password-secret", 0, "NAME[:KEY]", "that user's password; the key is password by default"},
        {"password-file", 0, "FILE", "the same from a file's first line; it is a Secret until the restore ends"},
        {"uri-secret", 0, "NAME[:KEY]", "MongoDB's connection URI; the key is uri by default"},
        {"target-of", 0, "RESTORE", "use the server and login of that BackupRestore"},
        {0}},
    NAME_REQUIRED,
    restore};
