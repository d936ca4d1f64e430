// backupctl's notifications and its heartbeat.
#include "job-runner/import/backupctl.h"

// The variable wins, since backupctl built its senders from those alone.
static const char *sender_setting(Project *self, const char *name, const char *key) {
    const char *value = variable(self, name, NULL);
    return value ? value : take(self->draft.import, json_get(self->project, "notification.config"), key, NULL);
}

static bool sender_secret(Project *self, SecretValue *value, const char *secret_key, const char *name,
                          const char *key) {
    return draft_take_secret(&self->draft, value, secret_key, self->variables, name) ||
           draft_take_secret(&self->draft, value, secret_key, json_get(self->project, "notification.config"), key);
}

static void carry_mail(Project *self, EmailChannel *mail) {
    bool has_password = sender_secret(self, &mail->password, "smtp-password", "SMTP_PASSWORD", "password");
    text_set(&mail->from, sender_setting(self, "SMTP_FROM", "from"));
    SET_NUMBER(mail, port, sender_setting(self, "SMTP_PORT", "smtp_port"));
    RECORD_SET(mail, to, strings_split(text_or_empty(sender_setting(self, "SMTP_TO", "to")), ", "));
    text_set(&mail->host, sender_setting(self, "SMTP_HOST", "smtp_host"));
    bool is_secure = text_equal(sender_setting(self, "SMTP_SECURE", "smtp_secure"), "true");
    mail->tls = is_secure ? EMAIL_TLS_IMPLICIT : EMAIL_TLS_STARTTLS;
    if (has_password) text_set(&mail->user, variable(self, "SMTP_USER", mail->from));
}

static void carry_channel(Project *self, const char *name) {
    Draft *draft = &self->draft;
    const char *type = field(self, "notification.type", variable(self, "NOTIFICATION_TYPE", "")),
               *summary = variable(self, "DAILY_SUMMARY_CRON", NULL);
    bool slack = text_equal(type, "slack"), webhook = text_equal(type, "webhook"), email = text_equal(type, "email");
    CLEANUP(secret_value_free) SecretValue url = {0};
    if (slack || webhook) sender_secret(self, &url, type, slack ? "SLACK_WEBHOOK_URL" : "WEBHOOK_URL", "webhook_url");
    if (!email && !secret_value_is_set(&url)) {
        if (*type && !text_equal(type, "none"))
            draft_note(draft, "the notification of type %s is not carried over: it has no address", type);
        return;
    }
    NotificationChannel *channel =
        draft_add_channel(draft, type,
                          EVENTS(EVENT_BACKUP_STARTED, EVENT_BACKUP_SUCCESS, EVENT_BACKUP_FAILED, EVENT_BACKUP_WARNING,
                                 EVENT_DAILY_SUMMARY));
    text_set(&channel->summary_schedule, summary);
    if (email) {
        carry_mail(self, &channel->email);
    } else if (slack) {
        secret_value_assign(&channel->slack.url, &url);
    } else {
        secret_value_assign(&channel->webhook.url, &url);
        channel->webhook.format = PAYLOAD_FORMAT_BACKUPCTL;
        text_set(&channel->webhook.project, name);
    }
}

static void carry_heartbeat(Project *self) {
    Draft *draft = &self->draft;
    const char *token = field(self, "monitor.config.push_token", NULL);
    if (!token) return;
    field(self, "monitor.type", NULL); // it has only Uptime Kuma
    const char *base = variable(self, "UPTIME_KUMA_BASE_URL", "https://" FILL_IN), *host = strstr(base, "://");
    auto_secret char *push =
        text_format("%.*s/api/push/%s", (int)(host ? (size_t)(host + 3 - base) + strcspn(host + 3, "/") : strlen(base)),
                    base, token);
    if (text_contains(base, FILL_IN))
        draft_note(draft, "UPTIME_KUMA_BASE_URL is not set; replace FILL-IN in the Secret");
    HeartbeatChannel *heartbeat =
        &draft_add_channel(draft, "uptime-kuma", EVENTS(EVENT_BACKUP_SUCCESS, EVENT_BACKUP_FAILED))->heartbeat;
    heartbeat->service = HEARTBEAT_SERVICE_UPTIME_KUMA;
    draft_secret(draft, &heartbeat->url, "heartbeat", push, "push_token");
}

void backupctl_carry_notifications(Project *self, const char *name) {
    carry_channel(self, name);
    carry_heartbeat(self);
}
