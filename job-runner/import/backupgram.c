// backupgram, and docker-postgres-backup-local, from which it comes.
#include "job-runner/import/backupgram.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/forms/placeholder.h"
#include "job-runner/import/postgres.h"
#include "job-runner/import/selection.h"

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

static void carry_databases(Draft *draft, Json *variables, PostgresSource *source) {
    Import *import = draft->import;
    DatabaseChoice *choice = &source->choice;
    bool discovers = take_flag(import, variables, "POSTGRES_DB_AUTODISCOVER",
                               setting_is_unknown(variables, "POSTGRES_DB_AUTODISCOVER"));
    if (!discovers) setting_expect(import, variables, "POSTGRES_DB");
    const char *raw = take_raw(import, variables, "POSTGRES_DB");
    if (!discovers && raw) {
        CLEANUP(secret_value_free) SecretValue reference = {0};
        bool is_reference = placeholder_reference(raw, &reference);
        auto_free char *names = placeholder_resolve(raw, NULL);
        json_set_string(variables, "POSTGRES_DB", is_reference && text_equal(names, FILL_IN) ? NULL : raw);
        choice->databases = take_list(import, variables, "POSTGRES_DB", ", \t\n");
        if (choice->databases.count || !is_reference) return;
        secret_value_assign(&source->database, &reference);
        draft_note(draft, "databaseSecretRef takes one name; if POSTGRES_DB has several, list them in databases");
        return;
    }
    if (!discovers) draft_note(draft, "POSTGRES_DB is not set, so all databases are dumped");
    const char *included = take(import, variables, "POSTGRES_DB_INCLUDE", NULL);
    choice->exclude_databases = take_list(import, variables, "POSTGRES_DB_EXCLUDE", ", ");
    if (included && !strpbrk(included, "*?[")) {
        RECORD_SET(choice, databases, strings_split(included, ", "));
    } else if (included) {
        draft_note(draft, "POSTGRES_DB_INCLUDE has patterns, so all databases are dumped; narrow that with "
                          "databases or excludeDatabases");
    }
    if (!strings_contain(&choice->exclude_databases, "postgres")) strings_add(&choice->exclude_databases, "postgres");
}

static void carry_address(Draft *draft, Json *variables, ServerLogin *server) {
    Import *import = draft->import;
    if (!setting_exists(variables, "PGHOST")) setting_expect(import, variables, "POSTGRES_HOST");
    if (!setting_exists(variables, "PGUSER")) setting_expect(import, variables, "POSTGRES_USER");
    // It always sets PGPORT itself, to POSTGRES_PORT or 5432.
    if (!setting_exists(variables, "POSTGRES_PORT") && !text_equal(take(import, variables, "PGPORT", "5432"), "5432"))
        draft_note(draft, "PGPORT is not carried over: it had no effect without POSTGRES_PORT");
    draft_take_host(draft, &server->host, variables, "POSTGRES_HOST");
    draft_take_field(draft, &server->port, variables, "POSTGRES_PORT");
    draft_take_field(draft, &server->user, variables, "POSTGRES_USER");
    const char *host = text_or_empty(server->host.plain);
    if (!import->for_cluster || !pattern_matches("^(localhost$|127[.]|::1$|/)", host)) return;
    bool is_sidecar = json_flag(import->container, "inPod");
    draft_note(draft, "the host %s would be the backup's own pod; %s the server's Service", host,
               is_sidecar ? "replace " FILL_IN " with" : "name");
    if (is_sidecar) secret_value_set_plain(&server->host, FILL_IN);
}

static void carry_source(Draft *draft, Json *variables) {
    Import *import = draft->import;
    PostgresSource *source = &draft->spec.source.postgres;
    ServerLogin *server = &source->server;
    carry_address(draft, variables, server);
    source->format = POSTGRES_FORMAT_PLAIN;
    carry_dump_options(draft, variables, "POSTGRES_EXTRA_OPTS", source);
    if (setting_is_unknown(variables, "POSTGRES_CLUSTER"))
        SET_ENUM(source, format, postgres_format_named, take(import, variables, "POSTGRES_CLUSTER", NULL));
    if (take_flag(import, variables, "POSTGRES_CLUSTER", false)) source->format = POSTGRES_FORMAT_CLUSTER;
    if (source->format == POSTGRES_FORMAT_CLUSTER) {
        take_raw(import, variables, "POSTGRES_DB");
    } else {
        source->exclude_tables = take_list(import, variables, "POSTGRES_EXCLUDE_TABLES", ", ");
        carry_databases(draft, variables, source);
    }
    // The pgpass file wins over the plain password, and the password's own file over both.
    if (!*json_text(variables, "POSTGRES_PASSWORD_FILE"))
        carry_password_file(draft, variables, "POSTGRES_PASSFILE_STORE", source);
    if (!secret_value_is_set(&server->password)) {
        setting_expect(import, variables, "POSTGRES_PASSWORD");
        draft_take_secret(draft, &server->password, "password", variables, "POSTGRES_PASSWORD");
    }
    const char *seconds = take(import, variables, "POSTGRES_CONNECT_TIMEOUT", "0");
    if (!text_only(seconds, "0"))
        duration_set(&server->connect_timeout, import_keep(import, text_format("%ss", seconds)));
    carry_libpq_variables(draft, variables, source);
    if (!secret_value_is_set(&server->host))
        secret_value_set_plain(&server->host, take_required(import, variables, "POSTGRES_HOST"));
    if (!secret_value_is_set(&server->user))
        secret_value_set_plain(&server->user, take_required(import, variables, "POSTGRES_USER"));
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
    SecretValue *passphrase = &draft->spec.encryption.gpg.passphrase;
    if (!draft_take_secret(draft, passphrase, "passphrase", variables, "BACKUP_ENCRYPTION_KEY"))
        draft_without_encryption(draft);
}

char *backupgram_span(const char *count, int64_t factor, int64_t extra, char unit) {
    if (!pattern_matches("^[0-9]{1,8}$", count)) return text_copy(count);
    return text_format("%lld%c", strtoll(count, NULL, 10) * factor + extra, unit);
}

// Each span is the age at which its `find` would first have removed a file.
static Error *carry_retention(Draft *draft, Json *variables, Rotation *rotation) {
    Retention *retention = &draft->spec.retention;
    const struct {
        const char *variable, *usual;
        Duration *folder, *rule;
        int64_t *unlimited_rule; // optional
        int64_t factor, extra;
        char unit;
    } folders[] = {{.variable = "BACKUP_KEEP_MINS",
                    .usual = "1440",
                    .folder = &rotation->last,
                    .rule = &retention->keep_within,
                    .unlimited_rule = &retention->keep_last,
                    .factor = 1,
                    .extra = 1,
                    .unit = 'm'},
                   {.variable = "BACKUP_KEEP_DAYS",
                    .usual = "7",
                    .folder = &rotation->daily,
                    .rule = &retention->keep_within_daily,
                    .unlimited_rule = &retention->keep_daily,
                    .factor = 1,
                    .extra = 1,
                    .unit = 'd'},
                   {.variable = "BACKUP_KEEP_WEEKS",
                    .usual = "4",
                    .folder = &rotation->weekly,
                    .rule = &retention->keep_within_weekly,
                    .factor = 7,
                    .extra = 2,
                    .unit = 'd'},
                   {.variable = "BACKUP_KEEP_MONTHS",
                    .usual = "6",
                    .folder = &rotation->monthly,
                    .rule = &retention->keep_within_monthly,
                    .factor = 31,
                    .extra = 2,
                    .unit = 'd'}};
    for (size_t i = 0; i < LENGTH(folders); i++) {
        const char *text = take(draft->import, variables, folders[i].variable,
                                json_get(variables, folders[i].variable) ? NULL : folders[i].usual);
        if (text && !pattern_matches("^[0-9]{1,8}$|" FILL_IN, text))
            return BAD_INPUT("%s is not a whole number", folders[i].variable);
        bool unlimited = !text && folders[i].unlimited_rule;
        auto_free char *span =
            unlimited ? text_copy("100y")
                      : backupgram_span(text ? text : "0", folders[i].factor, folders[i].extra, folders[i].unit);
        duration_set(folders[i].folder, span);
        if (unlimited)
            *folders[i].unlimited_rule = -1;
        else
            duration_set(folders[i].rule, span);
    }
    // That layout keeps every run in daily/.
    if (json_is(variables, "BACKUP_LAYOUT", "snapshot")) duration_set(&retention->keep_within, rotation->daily.text);
    return NULL;
}

static Error *carry_volume(Draft *draft, Json *variables, const char *directory) {
    Import *import = draft->import;
    DestinationSpec *destination = draft_add_destination(draft, "volume");
    VolumeDestination *volume = &destination->volume;
    destination->legacy.layout = LEGACY_LAYOUT_BACKUPGRAM;
    volume->location = draft_volume(draft, "backups", directory);
    auto_free char *room = text_format("%sMi", take(import, variables, "BACKUP_MIN_DISK_SPACE", "100"));
    size_set(&volume->min_free_space, room);
    SET_ENUM(&volume->rotation, latest, latest_link_named, take(import, variables, "BACKUP_LATEST_TYPE", "symlink"));
    return carry_retention(draft, variables, &volume->rotation);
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
    auto_draft Draft draft = draft_begin(
        import, project && !json_flag(container, "inPod") ? project : json_text(container, "name"), "postgres");
    if (json_get(container, "timing.schedule")) json_set(variables, "SCHEDULE", NULL);
    const char *zone_variable = setting_exists(variables, "CRON_TZ") ? "CRON_TZ" : "TZ";
    const char *zone = json_get(container, "timing.schedule") ? take_raw(import, variables, zone_variable)
                                                              : take(import, variables, zone_variable, NULL);
    draft_set_schedule(&draft, take(import, variables, "SCHEDULE", "@daily"), zone);
    if (take_flag(import, variables, "BACKUP_ON_START", false)) RECORD_SET(&draft.spec, run_on_create, true);
    carry_source(&draft, variables);
    carry_encryption(&draft, variables);
    draft.spec.verify.level = VERIFY_LEVEL_READBACK;
    TRY(carry_volume(&draft, variables, directory));
    backupgram_carry_delivery(&draft, variables, project);
    note_what_runs(&draft);
    draft_finish(&draft);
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
