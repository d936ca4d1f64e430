// backupctl's notifications and its heartbeat.
#include "job-runner/import/backupctl.h"

// The variable wins, since backupctl built its senders from those alone.
static const char *sender_setting(Project *self, const char *name, const char *key) {
    const char *value = variable(self, name, NULL);
    return value ? value : take(self->draft.import, json_get(self->project, "notification.config"), key, NULL);
}

static Json *sender_secret(Project *self, const char *secret_key, const char *name, const char *key) {
    Json *reference = draft_take_secret(&self->draft, secret_key, self->variables, name);
    return reference ? reference
                     : draft_take_secret(&self->draft, secret_key, json_get(self->project, "notification.config"), key);
}

static Json *mail_settings(Project *self) {
    Json *password = sender_secret(self, "smtp-password", "SMTP_PASSWORD", "password");
    const char *from = sender_setting(self, "SMTP_FROM", "from"),
               *port = sender_setting(self, "SMTP_PORT", "smtp_port"), *to = sender_setting(self, "SMTP_TO", "to");
    int64_t number = 0;
    auto_strings Strings recipients = strings_split(to ? to : "", ", ");
    return json_build("{'host':%s,'port':%j,'tls':%s,'user':%s,'passwordSecretRef':%j,'from':%s,'to':%j}",
                      sender_setting(self, "SMTP_HOST", "smtp_host"),
                      text_to_integer(port, &number) ? cJSON_CreateNumber((double)number)
                      : port                         ? cJSON_CreateString(port)
                                                     : NULL,
                      text_equal(sender_setting(self, "SMTP_SECURE", "smtp_secure"), "true") ? "implicit" : "starttls",
                      password ? variable(self, "SMTP_USER", from) : NULL, password, from,
                      json_from_strings(&recipients));
}

void backupctl_carry_notifications(Project *self, const char *name) {
    Draft *draft = &self->draft;
    const char *type = field(self, "notification.type", variable(self, "NOTIFICATION_TYPE", "")),
               *summary = variable(self, "DAILY_SUMMARY_CRON", NULL);
    bool slack = text_equal(type, "slack"), webhook = text_equal(type, "webhook");
    Json *url =
        slack || webhook ? sender_secret(self, type, slack ? "SLACK_WEBHOOK_URL" : "WEBHOOK_URL", "webhook_url") : NULL;
    Json *config = url ? json_build("{'urlSecretRef':%j,'format':%s,'project':%s}", url, webhook ? "backupctl" : NULL,
                                    webhook ? name : NULL)
                   : text_equal(type, "email") ? mail_settings(self)
                                               : NULL;
    if (config)
        json_set_string(draft_add_channel(draft, type, type, config,
                                          "backup_started backup_success backup_failed backup_warning daily_summary"),
                        "summarySchedule", summary);
    else if (*type && !text_equal(type, "none"))
        draft_note(draft, "the notification of type %s is not carried over: it has no address", type);
    const char *token = field(self, "monitor.config.push_token", NULL);
    if (!token) return;
    field(self, "monitor.type", NULL); // it has only Uptime Kuma
    const char *base = variable(self, "UPTIME_KUMA_BASE_URL", "https://" FILL_IN), *host = strstr(base, "://");
    auto_secret char *push =
        text_format("%.*s/api/push/%s", (int)(host ? (size_t)(host + 3 - base) + strcspn(host + 3, "/") : strlen(base)),
                    base, token);
    if (text_contains(base, FILL_IN))
        draft_note(draft, "UPTIME_KUMA_BASE_URL is not set; replace FILL-IN in the Secret");
    draft_add_channel(
        draft, "uptime-kuma", "heartbeat",
        json_build("{'service':'uptimeKuma','urlSecretRef':%j}", draft_secret(draft, "heartbeat", push, "push_token")),
        "backup_success backup_failed");
}
