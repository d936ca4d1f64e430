#include "job-runner/import/draft.h"

#include "common/base/file.h"
#include "job-runner/legacy/layouts.h"

static const char *const REASONS[] = {"docker_network",
                                      "the pod's network takes its place",
                                      "local_days|BACKUP_BASE_DIR|HEALTH_DISK",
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
                                      "the public key goes into the Secret",
                                      "notification[.]config",
                                      "backupctl itself used the variables of its .env for that",
                                      NULL};

typedef struct {
    Draft draft;
    Json *project, *variables; // the second is this project's own copy
} Project;

static const char *field(Project *self, const char *path, const char *fallback) {
    return take(self->draft.import, self->project, path, fallback);
}

static const char *variable(Project *self, const char *name, const char *fallback) {
    return take(self->draft.import, self->variables, name, fallback);
}

// The variable wins, since backupctl built its senders from those alone.
static const char *sender_setting(Project *self, const char *name, const char *key) {
    const char *value = variable(self, name, NULL);
    return value ? value : take(self->draft.import, json_get(self->project, "notification.config"), key, NULL);
}

static void carry_database(Project *self) {
    Draft *draft = &self->draft;
    const char *type = field(self, "database.type", NULL);
    if (!type) return;
    const char *host = field(self, "database.host", ""), *name = field(self, "database.name", ""),
               *user = field(self, "database.user", ""), *password = field(self, "database.password", NULL);
    Json *source = json_set(json_ensure_object(draft->spec, "source"), type, json_build("{'databases':[%s]}", name));
    if (!text_equal(type, "mongodb")) {
        auto_json Json *login = json_build("{'host':%s,'port':%j,'user':%s,'passwordSecretRef':%j}", host,
                                           take_number(draft->import, self->project, "database.port", NULL), user,
                                           draft_secret(draft, "password", password));
        json_merge(source, login);
        return;
    }
    auto_free char *encoded_user = percent_encode(user, "");
    auto_secret char *encoded_password = percent_encode(password ? password : "", "");
    auto_secret char *uri = text_format("mongodb://%s:%s@%s:%s/%s", encoded_user, encoded_password, host,
                                        field(self, "database.port", "27017"), name);
    json_set(source, "uriSecretRef", draft_secret(draft, "uri", uri));
}

static void carry_assets(Project *self) {
    JSON_EACH(path, json_get(self->project, "assets.paths")) {
        auto_free char *name = asset_name(json_text(path, ""));
        json_set_string(json_append(json_ensure_array(self->draft.spec, "files"),
                                    draft_volume(&self->draft, name, json_text(path, ""))),
                        "name", name);
    }
    if (json_get(self->project, "assets.paths")) json_set(json_get(self->project, "assets"), "paths", NULL);
}

static void carry_repository(Project *self, const char *name) {
    Draft *draft = &self->draft;
    auto_free char *repository =
        text_format("sftp:%s@%s:%s", variable(self, "HETZNER_SSH_USER", "FILL-IN"),
                    variable(self, "HETZNER_SSH_HOST", "FILL-IN"), field(self, "restic.repository_path", ""));
    Json *store = json_build("{'repository':%s,'port':%j,'snapshots':%s,'passwordSecretRef':%j}", repository,
                             take_number(draft->import, self->variables, "HETZNER_SSH_PORT", NULL),
                             field(self, "restic.snapshot_mode", "combined"),
                             draft_secret(draft, "restic-password",
                                          field(self, "restic.password", variable(self, "RESTIC_PASSWORD", NULL))));
    json_set(store, "privateKeySecretRef",
             draft_secret(draft, "ssh-key", take_file(draft->import, self->variables, "HETZNER_SSH_KEY_PATH")));
    draft_add_destination(draft, "restic", store, json_build("{'layout':'backupctl','name':%s}", name));
    draft_note(draft, "%sadd restic.knownHosts; a dry run shows the line",
               text_contains(repository, "FILL-IN") ? "replace FILL-IN in restic.repository, and " : "");
}

static void carry_retention(Project *self) {
    Import *import = self->draft.import;
    auto_json Json *retention = json_build("{'keepDaily':%j,'keepWeekly':%j,'keepMonthly':%j}",
                                           take_number(import, self->project, "retention.keep_daily", NULL),
                                           take_number(import, self->project, "retention.keep_weekly", NULL),
                                           take_number(import, self->project, "retention.keep_monthly", NULL));
    auto_free char *text = json_print(retention);
    // restic groups by path, and each dump had a new one.
    if (json_get(self->draft.spec, "source"))
        draft_note(&self->draft,
                   "retention is left off, since backupctl never really forgot a snapshot with a dump; to prune new "
                   "backups, add retention: %s",
                   text);
    else
        json_set(self->draft.spec, "retention", TAKE(retention));
}

static void carry_encryption(Project *self) {
    Draft *draft = &self->draft;
    bool encrypts = take_flag(draft->import, self->project, "encryption.enabled",
                              take_flag(draft->import, self->variables, "ENCRYPTION_ENABLED", false));
    const char *recipient = field(self, "encryption.recipient", variable(self, "GPG_RECIPIENT", ""));
    field(self, "encryption.type", variable(self, "ENCRYPTION_TYPE", NULL)); // it has only GPG
    bool verifies = take_flag(draft->import, self->project, "verification.enabled", false);
    json_set(draft->spec, "encryption",
             encrypts ? json_build("{'gpg':{'publicKeySecretRef':{'name':'gpg-public-keys','key':%s}}}", draft->name)
                      : json_build("{'none':{}}"));
    if (encrypts)
        draft_note(draft, "put the output of gpg --export --armor %s into the Secret gpg-public-keys, as %s", recipient,
                   draft->name);
    if (encrypts && verifies)
        draft_note(draft, "verification.enabled is not carried over: with a GPG public key only checksums can be "
                          "checked; age has no such limit");
    if (!encrypts && verifies) json_set(draft->spec, "verify", json_build("{'level':'readback'}"));
}

static void carry_behaviour(Project *self) {
    static const char *const HOOKS[][2] = {{"hooks.pre_backup", "before"}, {"hooks.post_backup", "after"}};
    Json *spec = self->draft.spec;
    for (size_t i = 0; i < LENGTH(HOOKS); i++) {
        const char *script = field(self, HOOKS[i][0], NULL);
        if (script)
            json_set(json_ensure_object(spec, "hooks"), HOOKS[i][1],
                     json_build("[{'name':%s,'command':{'argv':['sh','-c',%s]}}]", HOOKS[i][1], script));
    }
    if (json_get(spec, "hooks"))
        draft_note(&self->draft, "hooks now run beside the runner, whose image may lack their programs");
    const char *minutes = field(self, "timeout_minutes", NULL);
    auto_free char *slow = minutes ? text_format("%sm", minutes) : NULL;
    auto_free char *delay =
        text_format("%lds", (strtol(variable(self, "BACKUP_RETRY_DELAY_MS", "5000"), NULL, 10) + 999) / 1000);
    json_set_string(spec, "warnAfter", slow);
    json_set_string(spec, "timeZone", variable(self, "TIMEZONE", "Europe/Berlin"));
    json_set(spec, "retry",
             json_build("{'attempts':%j,'delay':%s}",
                        take_number(self->draft.import, self->variables, "BACKUP_RETRY_COUNT", "3"), delay));
    if (!take_flag(self->draft.import, self->project, "enabled", true)) json_set_flag(spec, "suspend", true);
}

static Json *mail_settings(Project *self) {
    const char *from = sender_setting(self, "SMTP_FROM", "from"),
               *password = sender_setting(self, "SMTP_PASSWORD", "password"),
               *port = sender_setting(self, "SMTP_PORT", "smtp_port"), *to = sender_setting(self, "SMTP_TO", "to");
    auto_strings Strings recipients = strings_split(to ? to : "", ", ");
    return json_build("{'host':%s,'port':%j,'tls':%s,'user':%s,'passwordSecretRef':%j,'from':%s,'to':%j}",
                      sender_setting(self, "SMTP_HOST", "smtp_host"),
                      port ? cJSON_CreateNumber(strtod(port, NULL)) : NULL,
                      text_equal(sender_setting(self, "SMTP_SECURE", "smtp_secure"), "true") ? "implicit" : "starttls",
                      password ? variable(self, "SMTP_USER", from) : NULL,
                      draft_secret(&self->draft, "smtp-password", password), from, json_from_strings(&recipients));
}

static void carry_notifications(Project *self, const char *name) {
    Draft *draft = &self->draft;
    const char *type = field(self, "notification.type", variable(self, "NOTIFICATION_TYPE", "")),
               *summary = variable(self, "DAILY_SUMMARY_CRON", NULL);
    bool slack = text_equal(type, "slack"), webhook = text_equal(type, "webhook");
    Json *url = slack || webhook
                    ? draft_secret(draft, type,
                                   sender_setting(self, slack ? "SLACK_WEBHOOK_URL" : "WEBHOOK_URL", "webhook_url"))
                    : NULL;
    Json *config = url ? json_build("{'urlSecretRef':%j,'format':%s,'project':%s}", url, webhook ? "backupctl" : NULL,
                                    webhook ? name : NULL)
                   : text_equal(type, "email") ? mail_settings(self)
                                               : NULL;
    if (config)
        json_set_string(draft_add_channel(draft, type, type, config,
                                          "backup_started backup_success backup_failed backup_warning daily_summary"),
                        "summarySchedule", summary);
    else if (*type)
        draft_note(draft, "the notification of type %s is not carried over: it has no address", type);
    const char *token = field(self, "monitor.config.push_token", NULL);
    if (!token) return;
    field(self, "monitor.type", NULL); // it has only Uptime Kuma
    const char *base = variable(self, "UPTIME_KUMA_BASE_URL", "https://FILL-IN"), *host = strstr(base, "://");
    auto_secret char *push =
        text_format("%.*s/api/push/%s", (int)(host ? (size_t)(host + 3 - base) + strcspn(host + 3, "/") : strlen(base)),
                    base, token);
    if (text_contains(base, "FILL-IN"))
        draft_note(draft, "UPTIME_KUMA_BASE_URL is not set; replace FILL-IN in the Secret");
    draft_add_channel(draft, "uptime-kuma", "heartbeat",
                      json_build("{'service':'uptimeKuma','urlSecretRef':%j}", draft_secret(draft, "heartbeat", push)),
                      "backup_success backup_failed");
}

// Moves to `used` the names of the variables that this project took.
static void carry(Import *import, Json *project, const Json *variables, Strings *used) {
    const char *name = take(import, project, "name", "project");
    auto_json Json *own_variables = json_copy(variables);
    Project self = {draft_begin(import, name, take(import, project, "cron", "@daily")), project, own_variables};
    carry_database(&self);
    carry_assets(&self);
    carry_encryption(&self);
    carry_repository(&self, name);
    carry_retention(&self);
    carry_behaviour(&self);
    carry_notifications(&self, name);
    report_leftovers(project, name, REASONS);
    JSON_EACH(each, variables) {
        if (!json_member(own_variables, each->string)) strings_add(used, each->string);
    }
}

Error *import_backupctl(Import *import) {
    auto_json Json *config = NULL;
    auto_json Json *variables = json_object();
    auto_strings Strings used = {0};
    auto_free char *env_path =
        import->env_path ? text_copy(import->env_path) : settings_path_beside(import->path, ".env");
    if (!import->env_path && !file_exists(env_path))
        text_replace(&env_path, settings_path_beside(import->path, "../.env"));
    if (import->env_path || file_exists(env_path)) TRY(settings_read_env(env_path, variables));
    TRY(settings_read_document(import->path, &config));
    TRY(settings_expand(config, variables, &used));
    JSON_EACH(project, json_get(config, "projects")) {
        carry(import, project, variables, &used);
    }
    json_set(config, "projects", NULL);
    VECTOR_EACH(name, &used) {
        json_set(variables, *name, NULL);
    }
    report_leftovers(config, "", REASONS);
    report_leftovers(variables, "", REASONS);
    return NULL;
}
