#include "job-runner/import/backupctl.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "job-runner/import/curl.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/postgres.h"
#include "job-runner/import/selection.h"
#include "job-runner/legacy/layouts.h"

#define CONFIG_PATH "/app/config/projects.yml"

static const char *const REASONS[] = {"docker_network",
                                      "the pod's network takes its place",
                                      "local_days|BACKUP_(BASE|HOST)_DIR|HEALTH_DISK",
                                      "dumps stream, so there is no local copy unless you add a volume",
                                      "dump_timeout_minutes",
                                      "one timeout covers the whole run; it is 24h by default",
                                      "compression",
                                      "it had no effect there",
                                      "AUDIT_DB",
                                      "BackupRuns are the audit log",
                                      "APP_PORT",
                                      "the controller serves metrics, and the plugin the status",
                                      "^LOG_",
                                      "logs go to standard output",
                                      "GPG_KEYS_DIR",
                                      "the public key goes into a Secret",
                                      "notification[.]config",
                                      "backupctl itself used the variables of its .env for that",
                                      NULL};

static void carry_login(Project *self, ServerLogin *server) {
    Draft *draft = &self->draft;
    draft_take_host(draft, &server->host, self->project, "database.host");
    draft_take_field(draft, &server->port, self->project, "database.port");
    draft_take_field(draft, &server->user, self->project, "database.user");
    draft_take_secret(draft, &server->password, "password", self->project, "database.password");
}

static void carry_mongodb(Project *self, const char *name, MongodbSource *source) {
    Draft *draft = &self->draft;
    const char *password =
        resolve(draft->import, take_raw(draft->import, self->project, "database.password"), "database.password");
    auto_free char *encoded_user = percent_encode(field(self, "database.user", ""), "");
    auto_secret char *encoded_password = percent_encode(password ? password : "", "");
    auto_secret char *uri = text_format("mongodb://%s:%s@%s:%s/%s", encoded_user, encoded_password,
                                        field(self, "database.host", ""), field(self, "database.port", "27017"), name);
    strings_add(&source->choice.databases, name);
    draft_secret(draft, &source->uri, "uri", uri, "database");
}

static void carry_database(Project *self) {
    Draft *draft = &self->draft;
    if (!json_first(json_get(self->project, "database"))) return;
    const char *type = take_required(draft->import, self->project, "database.type");
    const char *name = take_required(draft->import, self->project, "database.name");
    SourceSpec *source = &draft->spec.source;
    source->present = true;
    Engine engine = engine_named(type);
    if (engine == ENGINE_MONGODB) {
        carry_mongodb(self, name, &source->mongodb);
    } else if (engine == ENGINE_POSTGRES) {
        strings_add(&source->postgres.choice.databases, name);
        carry_login(self, &source->postgres.server);
        carry_libpq_variables(draft, self->variables, &source->postgres);
    } else {
        strings_add(&source->mysql.choice.databases, name);
        carry_login(self, &source->mysql.server);
        if (engine == ENGINE_MYSQL) return;
        // Any other type, such as FILL-IN, keeps its login under that name, for a person to correct.
        source->unknown = json_object();
        json_set(source->unknown, type, mysql_source_write(&source->mysql));
        mysql_source_free(&source->mysql);
    }
}

static void carry_assets(Project *self) {
    JSON_EACH(item, json_get(self->project, "assets.paths")) {
        const char *path = resolve(self->draft.import, json_text(item, ""), "assets.paths");
        FileSet *files = VECTOR_ADD(&self->draft.spec.files);
        files->name = asset_name(path);
        files->location = draft_volume(&self->draft, files->name, path);
    }
    if (json_get(self->project, "assets.paths")) json_set(json_get(self->project, "assets"), "paths", NULL);
}

static void carry_repository(Project *self, const char *name) {
    Draft *draft = &self->draft;
    auto_free char *repository =
        text_format("sftp:%s@%s:%s", take_required(draft->import, self->variables, "HETZNER_SSH_USER"),
                    take_required(draft->import, self->variables, "HETZNER_SSH_HOST"),
                    take_required(draft->import, self->project, "restic.repository_path"));
    bool has_own = setting_exists(self->project, "restic.password");
    if (!has_own) setting_expect(draft->import, self->variables, "RESTIC_PASSWORD");
    if (!has_own && !setting_exists(self->variables, "RESTIC_PASSWORD"))
        json_set_string(self->variables, "RESTIC_PASSWORD",
                        take_required(draft->import, self->variables, "RESTIC_PASSWORD"));
    DestinationSpec *destination = draft_add_destination(draft, "restic");
    destination->legacy = (LegacySpec){.layout = LEGACY_LAYOUT_BACKUPCTL, .name = text_copy(name)};
    ResticDestination *store = &destination->restic;
    draft_take_secret(draft, &store->password, "restic-password", has_own ? self->project : self->variables,
                      has_own ? "restic.password" : "RESTIC_PASSWORD");
    json_set(self->variables, "RESTIC_PASSWORD", NULL);
    secret_value_set_plain(&store->repository, repository);
    SET_NUMBER(&store->ssh, port, variable(self, "HETZNER_SSH_PORT", NULL));
    SET_ENUM(store, snapshots, snapshot_mode_named, field(self, "restic.snapshot_mode", "combined"));
    draft_take_key_file(draft, &store->ssh.private_key, "ssh-key", self->variables, "HETZNER_SSH_KEY_PATH");
    draft_note(draft, "add restic.knownHosts; a dry run shows the line");
}

static void carry_retention(Project *self) {
    CLEANUP(retention_free) Retention retention = {.present = true};
    SET_NUMBER(&retention, keep_daily, field(self, "retention.keep_daily", NULL));
    SET_NUMBER(&retention, keep_weekly, field(self, "retention.keep_weekly", NULL));
    SET_NUMBER(&retention, keep_monthly, field(self, "retention.keep_monthly", NULL));
    if (!self->draft.spec.source.present) {
        retention_assign(&self->draft.spec.retention, &retention);
        return;
    }
    // restic groups by path, and each dump had a new one.
    auto_json Json *written = retention_write(&retention);
    auto_free char *text = json_print(written);
    draft_note(&self->draft,
               "retention is left off, since backupctl never really forgot a snapshot with a dump; to prune new "
               "backups, add retention: %s",
               text);
}

static void carry_encryption(Project *self) {
    Draft *draft = &self->draft;
    // In doubt it encrypts: a key that is missing stops the run, but backups in the clear would go unnoticed.
    bool may_be_default =
        setting_is_unknown(self->variables, "ENCRYPTION_ENABLED") ||
        (json_get(draft->import->container, "lacks") && !json_get(self->variables, "ENCRYPTION_ENABLED"));
    bool by_default = take_flag(draft->import, self->variables, "ENCRYPTION_ENABLED", may_be_default);
    bool encrypts = take_flag(draft->import, self->project, "encryption.enabled",
                              by_default || setting_is_unknown(self->project, "encryption.enabled"));
    const char *recipient = field(self, "encryption.recipient", variable(self, "GPG_RECIPIENT", "RECIPIENT"));
    field(self, "encryption.type", variable(self, "ENCRYPTION_TYPE", NULL)); // it has only GPG
    bool verifies = take_flag(draft->import, self->project, "verification.enabled", false);
    draft->spec.encryption.none.present = !encrypts;
    if (encrypts) {
        secret_value_set_reference(&draft->spec.encryption.gpg.public_key, "gpg-public-keys", draft->name);
        draft_note(draft, "put the output of gpg --export --armor %s into the Secret gpg-public-keys, as %s", recipient,
                   draft->name);
    }
    if (verifies) draft->spec.verify.level = VERIFY_LEVEL_READBACK;
}

// A plain call of curl becomes an http hook, which works in a database's own image too.
static void carry_hook(Project *self, const char *path, const char *name, HookList *hooks) {
    Draft *draft = &self->draft;
    bool has_variables = text_contains(json_text(self->as_written, path), "${");
    const char *script = resolve(draft->import, take_raw(draft->import, self->project, path), path);
    if (!script) return;
    Hook *hook = VECTOR_ADD(hooks);
    hook->name = text_copy(name);
    bool is_http = curl_as_http_hook(draft, script, has_variables, &hook->http);
    if (!is_http) STRINGS_ADD(&hook->command.argv, "sh", "-c", script);
    if (is_http)
        draft_note(draft, "%s is now an http hook, which fails unless the answer is 2xx", path);
    else
        draft_note(draft, "%s now runs beside the runner, whose image may lack its programs%s", path,
                   has_variables ? "; the values of its variables are in the schedule's text" : "");
}

static void carry_behaviour(Project *self) {
    ScheduleSpec *spec = &self->draft.spec;
    carry_hook(self, "hooks.pre_backup", "before", &spec->hooks.before);
    carry_hook(self, "hooks.post_backup", "after", &spec->hooks.after);
    const char *minutes = field(self, "timeout_minutes", NULL);
    auto_free char *slow = minutes ? text_format("%sm", minutes) : NULL;
    auto_free char *delay =
        text_format("%lds", (strtol(variable(self, "BACKUP_RETRY_DELAY_MS", "5000"), NULL, 10) + 999) / 1000);
    duration_set(&spec->warn_after, slow);
    SET_NUMBER(&spec->retry, attempts, variable(self, "BACKUP_RETRY_COUNT", "3"));
    duration_set(&spec->retry.delay, delay);
    if (!take_flag(self->draft.import, self->project, "enabled", true)) RECORD_SET(spec, suspend, true);
}

// Marks as used each variable that this project took.
static void carry_project(Import *import, const Json *as_written, const Json *variables, Strings *used) {
    Scope scope = {
        .import = import, .dialect = DIALECT_BRACES, .layers = {variables, import->environment, import->given}};
    auto_json Json *project = json_copy(as_written);
    auto_json Json *own_variables = json_copy(variables);
    interpolate_tree(&scope, project);
    const char *name = take(import, project, "name", "project");
    Project self = {.draft = draft_begin(import, name, "project"),
                    .project = project,
                    .variables = own_variables,
                    .as_written = as_written};
    draft_set_schedule(&self.draft, field(&self, "cron", "@daily"), variable(&self, "TIMEZONE", "Europe/Berlin"));
    carry_database(&self);
    carry_assets(&self);
    carry_encryption(&self);
    carry_repository(&self, name);
    carry_retention(&self);
    carry_behaviour(&self);
    backupctl_carry_notifications(&self, name);
    draft_finish(&self.draft);
    draft_free(&self.draft);
    report_leftovers(import, project, name, REASONS);
    JSON_EACH(each, variables) {
        if (!json_member(own_variables, each->string)) strings_add(used, each->string);
    }
}

// With projects.yml alone, the rest is where its own Compose file expects it.
static Error *add_usual_files(Import *import, Json *container) {
    auto_free char *env_path = import->env_path ? text_copy(import->env_path) : path_beside(import->path, ".env");
    if (!file_exists(env_path)) text_replace(&env_path, path_beside(import->path, "../.env"));
    auto_free char *keys = path_beside(env_path, "ssh-keys");
    if (file_exists(keys)) container_mount(container, "/home/node/.ssh", json_build("{'host':%s}", keys));
    if (import->env_path) return NULL;
    if (!file_exists(env_path))
        log_warning("there is no .env beside or above %s; give it with --env-file", import->path);
    Scope outside = {.import = import, .layers = {import->environment}};
    return file_exists(env_path) ? env_file_read(&outside, ENV_COMPOSE, env_path, json_get(container, "variables"))
                                 : NULL;
}

static Error *carry(Import *import, Json *container) {
    Json *variables = json_get(container, "variables");
    auto_json Json *config = NULL;
    auto_strings Strings used = {0};
    auto_free char *rest = NULL;
    // Its migrations run from the same image, with no projects.
    if (text_contains(json_text(container, "name"), "migrat") && !container_find_mount(container, CONFIG_PATH, &rest))
        return NULL;
    if (json_get(container, "config")) TRY(add_usual_files(import, container));
    TRY(container_read_config(import, container, CONFIG_PATH, &config));
    JSON_EACH(project, json_get(config, "projects")) {
        if (cJSON_IsObject(project)) carry_project(import, project, variables, &used);
    }
    json_set(config, "projects", NULL);
    VECTOR_EACH(name, &used) {
        json_set(variables, *name, NULL);
    }
    report_leftovers(import, config, "", REASONS);
    report_leftovers(import, variables, "", REASONS);
    return NULL;
}

Error *import_backupctl(Import *import) {
    static const OldTool TOOL = {.name = "backupctl",
                                 .images = "backupctl$",
                                 .marker = "^(HETZNER_SSH_HOST|AUDIT_DB_HOST)$",
                                 .signature = "^HETZNER_SSH_HOST$",
                                 .config_keys = "^projects$",
                                 .carry = carry};
    return import_each(import, &TOOL);
}
