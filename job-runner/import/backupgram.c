// backupgram, and docker-postgres-backup-local, from which it comes.
#include "job-runner/import/backupgram.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/placeholder.h"
#include "job-runner/import/postgres.h"

// clang-format off
static const char *const REASONS[] = {
    "HEALTHCHECK_PORT", "the controller has its own probes",
    "BACKUP_MAX_AGE_HOURS", "lateness counts from the missed slot; see overdueAfter",
    "BACKUP_SUFFIX|BACKUP_LAYOUT", "a name follows from the format, and old files are read by their content",
    "BACKUP_MIN_BYTES", "an empty dump always fails, and shrinkGuard notices a small one",
    "BACKUP_RLS_GUARD", "a dump fails on a table whose rows are hidden, unless extraArgs enables row security",
    "BACKUP_GID", "set pod.securityContext.fsGroup",
    "VALIDATE_ON_START", "a schedule is always validated",
    "WEBHOOK_EXTRA_ARGS", "there is no webhook",
    "TELEGRAM_(API_ID|API_HASH|UPLOAD_METHOD|USE_DEFAULT)", "large files go in parts; for whole ones, set telegram.server",
    "^TELEGRAM_(BOT_TOKEN|CHAT_ID)", "it takes both a token and a chat",
    "^S3_", "it had no effect: uploads need S3_BUCKET, and a key or S3_ALLOW_UNENCRYPTED",
    "^METRICS_", "the controller serves metrics",
    "^(REST_)?API_", "the Kubernetes API and kubectl holdfast take the place of the REST API",
    NULL};
// clang-format on

static void carry_databases(Draft *draft, Json *variables, Json *source) {
    Import *import = draft->import;
    bool discovers = take_flag(import, variables, "POSTGRES_DB_AUTODISCOVER",
                               setting_is_unknown(variables, "POSTGRES_DB_AUTODISCOVER"));
    if (!discovers) setting_expect(import, variables, "POSTGRES_DB");
    const char *raw = take_raw(import, variables, "POSTGRES_DB");
    if (!discovers && raw) {
        auto_json Json *reference = placeholder_reference(raw);
        auto_free char *names = placeholder_resolve(raw, NULL);
        json_set_string(variables, "POSTGRES_DB", reference && text_equal(names, FILL_IN) ? NULL : raw);
        if (json_set(source, "databases", take_list(import, variables, "POSTGRES_DB", ", \t\n")) || !reference) return;
        json_set(source, "databaseSecretRef", TAKE(reference));
        draft_note(draft, "databaseSecretRef takes one name; if POSTGRES_DB has several, list them in databases");
        return;
    }
    if (!discovers) draft_note(draft, "POSTGRES_DB is not set, so all databases are dumped");
    const char *included = take(import, variables, "POSTGRES_DB_INCLUDE", NULL);
    auto_json Json *excluded = take_list(import, variables, "POSTGRES_DB_EXCLUDE", ", ");
    if (included && !strpbrk(included, "*?[")) {
        auto_strings Strings names = strings_split(included, ", ");
        json_set(source, "databases", json_from_strings(&names));
    } else if (included) {
        draft_note(draft, "POSTGRES_DB_INCLUDE has patterns, so all databases are dumped; narrow that with "
                          "databases or excludeDatabases");
    }
    json_set(source, "excludeDatabases", TAKE(excluded));
    if (!json_find(json_get(source, "excludeDatabases"), "", "postgres"))
        json_append_string(json_ensure_array(source, "excludeDatabases"), "postgres");
}

static void carry_address(Draft *draft, Json *variables, Json *source) {
    Import *import = draft->import;
    if (!setting_exists(variables, "PGHOST")) setting_expect(import, variables, "POSTGRES_HOST");
    if (!setting_exists(variables, "PGUSER")) setting_expect(import, variables, "POSTGRES_USER");
    // It always sets PGPORT itself, to POSTGRES_PORT or 5432.
    if (!setting_exists(variables, "POSTGRES_PORT") && !text_equal(take(import, variables, "PGPORT", "5432"), "5432"))
        draft_note(draft, "PGPORT is not carried over: it had no effect without POSTGRES_PORT");
    draft_take_field(draft, source, "host", variables, "POSTGRES_HOST");
    draft_take_field(draft, source, "port", variables, "POSTGRES_PORT");
    draft_take_field(draft, source, "user", variables, "POSTGRES_USER");
    if (!import->for_cluster || !pattern_matches("^(localhost$|127[.]|::1$|/)", json_text(source, "host"))) return;
    bool is_sidecar = json_flag(import->container, "inPod");
    draft_note(draft, "the host %s would be the backup's own pod; %s the server's Service", json_text(source, "host"),
               is_sidecar ? "replace " FILL_IN " with" : "name");
    if (is_sidecar) json_set_string(source, "host", FILL_IN);
}

static void carry_source(Draft *draft, Json *variables) {
    Import *import = draft->import;
    Json *source = json_ensure_object(json_ensure_object(draft->spec, "source"), "postgres");
    carry_address(draft, variables, source);
    const char *format = carry_dump_options(draft, variables, "POSTGRES_EXTRA_OPTS", source, "plain");
    if (setting_is_unknown(variables, "POSTGRES_CLUSTER")) format = take(import, variables, "POSTGRES_CLUSTER", NULL);
    if (take_flag(import, variables, "POSTGRES_CLUSTER", false)) format = "cluster";
    json_set_string(source, "format", format);
    if (text_equal(format, "cluster")) {
        take_raw(import, variables, "POSTGRES_DB");
    } else {
        json_set(source, "excludeTables", take_list(import, variables, "POSTGRES_EXCLUDE_TABLES", ", "));
        carry_databases(draft, variables, source);
    }
    // The pgpass file wins over the plain password, and the password's own file over both.
    if (!*json_text(variables, "POSTGRES_PASSWORD_FILE"))
        carry_password_file(draft, variables, "POSTGRES_PASSFILE_STORE", source);
    if (!json_get(source, "passwordSecretRef")) {
        setting_expect(import, variables, "POSTGRES_PASSWORD");
        json_set(source, "passwordSecretRef", draft_take_secret(draft, "password", variables, "POSTGRES_PASSWORD"));
    }
    const char *seconds = take(import, variables, "POSTGRES_CONNECT_TIMEOUT", "0");
    if (!text_only(seconds, "0"))
        json_set_string(source, "connectTimeout", import_keep(import, text_format("%ss", seconds)));
    carry_libpq_variables(draft, variables, source);
    if (!json_get(source, "host") && !json_get(source, "hostSecretRef"))
        json_set_string(source, "host", take_required(import, variables, "POSTGRES_HOST"));
    if (!json_get(source, "user") && !json_get(source, "userSecretRef"))
        json_set_string(source, "user", take_required(import, variables, "POSTGRES_USER"));
}

// The parent image has no encryption, so only for another can a missing source of variables hide a key.
static void carry_encryption(Draft *draft, Json *variables) {
    const Json *container = draft->import->container;
    if (!json_get(variables, "BACKUP_ENCRYPTION_KEY") && json_get(container, "lacks") &&
        !text_contains(json_text(container, "image"), "postgres-backup-local")) {
        auto_free char *unknown =
            placeholder_unknown("a source that is not in the input may set it (if not, write encryption: {none: {}})");
        json_set_string(variables, "BACKUP_ENCRYPTION_KEY", unknown);
    }
    Json *passphrase = draft_take_secret(draft, "passphrase", variables, "BACKUP_ENCRYPTION_KEY");
    if (passphrase)
        json_set(draft->spec, "encryption", json_build("{'gpg':{'passphraseSecretRef':%j}}", passphrase));
    else
        draft_without_encryption(draft);
}

char *backupgram_span(const char *count, int64_t factor, int64_t extra, char unit) {
    if (!pattern_matches("^[0-9]{1,8}$", count)) return text_copy(count);
    return text_format("%lld%c", strtoll(count, NULL, 10) * factor + extra, unit);
}

// Each span is the age at which its `find` would first have removed a file.
static Error *carry_retention(Draft *draft, Json *variables, Json *rotation) {
    static const struct {
        const char *variable, *usual, *folder, *rule, *unlimited_rule;
        int64_t factor, extra;
        char unit;
    } FOLDERS[] = {{"BACKUP_KEEP_MINS", "1440", "last", "keepWithin", "keepLast", 1, 1, 'm'},
                   {"BACKUP_KEEP_DAYS", "7", "daily", "keepWithinDaily", "keepDaily", 1, 1, 'd'},
                   {"BACKUP_KEEP_WEEKS", "4", "weekly", "keepWithinWeekly", NULL, 7, 2, 'd'},
                   {"BACKUP_KEEP_MONTHS", "6", "monthly", "keepWithinMonthly", NULL, 31, 2, 'd'}};
    Json *retention = json_ensure_object(draft->spec, "retention");
    for (size_t i = 0; i < LENGTH(FOLDERS); i++) {
        const char *text = take(draft->import, variables, FOLDERS[i].variable,
                                json_get(variables, FOLDERS[i].variable) ? NULL : FOLDERS[i].usual);
        if (text && !pattern_matches("^[0-9]{1,8}$|" FILL_IN, text))
            return BAD_INPUT("%s is not a whole number", FOLDERS[i].variable);
        bool unlimited = !text && FOLDERS[i].unlimited_rule;
        auto_free char *span =
            unlimited ? text_copy("100y")
                      : backupgram_span(text ? text : "0", FOLDERS[i].factor, FOLDERS[i].extra, FOLDERS[i].unit);
        json_set_string(rotation, FOLDERS[i].folder, span);
        if (unlimited)
            json_set_integer(retention, FOLDERS[i].unlimited_rule, -1);
        else
            json_set_string(retention, FOLDERS[i].rule, span);
    }
    // That layout keeps every run in daily/.
    if (json_is(variables, "BACKUP_LAYOUT", "snapshot"))
        json_set_string(retention, "keepWithin", json_text(rotation, "daily"));
    return NULL;
}

// What was changed through the REST API is kept beside the backups, and wins.
static Error *apply_overrides(Import *import, Json *variables, const char *directory) {
    auto_free char *path = text_format("%s/.api-overrides.env", directory);
    auto_secret char *text = container_read_file(import, import->container, path);
    if (!placeholder_is_in(text)) return env_file_parse(&(Scope){.import = import}, ENV_COMPOSE, path, text, variables);
    if (json_is(variables, "REST_API_ENABLE", "TRUE"))
        log_warning("settings changed through the REST API are not carried over: %s cannot be read from here", path);
    return NULL;
}

static char *command_of(const Json *container) {
    auto_strings Strings words = json_strings(json_get(container, "arguments"));
    return strings_join(&words, " ");
}

static void note_what_runs(Draft *draft) {
    const Json *container = draft->import->container;
    JSON_EACH(mount, json_get(container, "mounts")) {
        if (pattern_matches("^/(hooks(/|$)|(scripts/)?(backup|env|init)[.]sh$)", json_text(mount, "at")))
            draft_note(draft, "the scripts at %s are not carried over; write them as spec.hooks",
                       json_text(mount, "at"));
    }
    auto_secret char *command = command_of(container);
    bool runs_once = pattern_matches("^((/[a-z/]*)?(ba)?sh (-[a-z]+ )*)?/?backup([.]sh)?$", command);
    if (runs_once && !json_get(container, "timing.schedule"))
        draft_note(draft, "the container made one backup and ended; set schedule to when it was started");
    if (*command && !runs_once && !pattern_matches("go-cron|^/init[.]sh$", command))
        draft_note(draft, "the container's own command is not carried over, nor are the variables that it may set");
}

static Error *carry(Import *import, Json *container) {
    Json *variables = json_get(container, "variables");
    if (json_is(variables, "BACKUPGRAM_MODE", "s3-sync")) {
        log_warning("the uploader is not imported: move its S3_ variables to the backup's service, and import again");
        return NULL;
    }
    auto_secret char *command = command_of(container);
    if (pattern_matches("restore|psql", command) && !pattern_matches("backup[.]sh|go-cron|init[.]sh", command)) {
        log_warning("%s is not imported: it uses the image to restore",
                    resolve(import, json_text(container, "name"), NULL));
        return NULL;
    }
    const char *directory = take(import, variables, "BACKUP_DIR", "/backups");
    TRY(apply_overrides(import, variables, directory));
    const char *project = take(import, variables, "PROJECT_NAME", NULL);
    Draft draft = draft_begin(
        import, project && !json_flag(container, "inPod") ? project : json_text(container, "name"), "postgres");
    if (json_get(container, "timing.schedule")) json_set(variables, "SCHEDULE", NULL);
    const char *zone_variable = setting_exists(variables, "CRON_TZ") ? "CRON_TZ" : "TZ";
    const char *zone = json_get(container, "timing.schedule") ? take_raw(import, variables, zone_variable)
                                                              : take(import, variables, zone_variable, NULL);
    draft_set_schedule(&draft, take(import, variables, "SCHEDULE", "@daily"), zone);
    if (take_flag(import, variables, "BACKUP_ON_START", false)) json_set_flag(draft.spec, "runOnCreate", true);
    carry_source(&draft, variables);
    carry_encryption(&draft, variables);
    json_set(draft.spec, "verify", json_build("{'level':'readback'}"));
    Json *volume = draft_volume(&draft, "backups", directory);
    draft_add_destination(&draft, "volume", volume, json_build("{'layout':'backupgram'}"));
    auto_free char *room = text_format("%sMi", take(import, variables, "BACKUP_MIN_DISK_SPACE", "100"));
    json_set_string(volume, "minFreeSpace", room);
    Json *rotation = json_build("{'latest':%s}", take(import, variables, "BACKUP_LATEST_TYPE", "symlink"));
    TRY(carry_retention(&draft, variables, json_set(volume, "rotation", rotation)));
    backupgram_carry_delivery(&draft, variables, project);
    note_what_runs(&draft);
    report_leftovers(import, variables, "", REASONS);
    return NULL;
}

Error *import_backupgram(Import *import) {
    static const OldTool TOOL = {
        .name = "backupgram",
        .images = "backupgram|postgres-backup-(local|telegram)",
        .marker = "^POSTGRES_HOST$",
        .usual = "^POSTGRES_(DB|DB_FILE)$",
        .signature = "^(BACKUP_(KEEP_(MINS|WEEKS|MONTHS)|ENCRYPTION_KEY|ON_START)|POSTGRES_(DB_AUTODISCOVER|CLUSTER))$",
        .carry = carry};
    return import_each(import, &TOOL);
}
