#include "job-runner/import/draft.h"
#include "job-runner/import/selection.h"

#include <strings.h>

static const char *const REASONS[] = {"SMTP_DOMAIN",
                                      "Holdfast greets the mail server with its host's name",
                                      "^(SMTP|EMAIL|LONGEST)_",
                                      "SEND_EMAIL is not true",
                                      "^TZ$",
                                      "",
                                      NULL};

static Error *carry_storage(Draft *draft, Json *variables) {
    Import *import = draft->import;
    const char *type = take(import, variables, "STORAGE_TYPE", json_get(import->container, "lacks") ? FILL_IN : "");
    if (strcasecmp(type, "filesystem") == 0) {
        Location location = draft_volume(draft, "files", take_required(import, variables, "DIRECTORY"));
        draft_add_destination(draft, "volume")->volume.location = location;
    } else if (strcasecmp(type, "S3") == 0) {
        setting_expect(import, variables, "S3_ACCESS_KEY");
        setting_expect(import, variables, "S3_SECRET_KEY");
        S3Destination *store = &draft_add_destination(draft, "s3")->s3;
        text_set(&store->bucket, take_required(import, variables, "S3_BUCKET"));
        text_set(&store->endpoint, take(import, variables, "S3_ENDPOINT", NULL));
        draft_take_secret(draft, &store->access_key_id, "s3-id", variables, "S3_ACCESS_KEY");
        draft_take_secret(draft, &store->secret_access_key, "s3-secret", variables, "S3_SECRET_KEY");
        if (!store->endpoint) draft_note(draft, "set s3.region, unless the bucket is in us-east-1");
    } else if (strcasecmp(type, "SFTP") == 0) {
        if (!setting_exists(variables, "SFTP_PRIVATE_KEY")) setting_expect(import, variables, "SFTP_PASSWORD");
        SftpDestination *store = &draft_add_destination(draft, "sftp")->sftp;
        text_set(&store->host, take_required(import, variables, "SFTP_HOSTNAME"));
        text_set(&store->user, take_required(import, variables, "SFTP_USER"));
        text_set(&store->path, take(import, variables, "SFTP_DIRECTORY", "."));
        draft_take_secret(draft, &store->password, "ssh-password", variables, "SFTP_PASSWORD");
        draft_take_key_file(draft, &store->ssh.private_key, "ssh-key", variables, "SFTP_PRIVATE_KEY");
        draft_take_secret(draft, &store->ssh.passphrase, "ssh-passphrase", variables, "SFTP_KEY_PASSPHRASE");
        draft_note(draft, "add sftp.knownHosts; a dry run shows the line");
    } else if (text_contains(type, FILL_IN)) {
        SET_AS_TEXT(&draft->spec, destinations, FILL_IN);
    } else {
        return error_new(REASON_INVALID_IMPORT, "STORAGE_TYPE must be filesystem, S3 or SFTP");
    }
    return NULL;
}

// It allows blanks between the units.
static const char *take_interval(Import *import, Json *variables, const char *name, const char *fallback) {
    auto_strings Strings words = strings_split(take(import, variables, name, fallback), " ");
    return import_keep(import, strings_join(&words, ""));
}

static void carry_mail(Draft *draft, Json *variables, const char *interval) {
    Import *import = draft->import;
    if (!take_flag(import, variables, "SEND_EMAIL", false)) return;
    if (setting_exists(variables, "SMTP_USER")) setting_expect(import, variables, "SMTP_PASSWORD");
    NotificationChannel *channel = draft_add_channel(draft, "mail", EVENTS(EVENT_PRUNE_REPORT, EVENT_BACKUP_FAILED));
    EmailChannel *mail = &channel->email;
    text_set(&mail->user, take(import, variables, "SMTP_USER", NULL));
    mail->tls = take_flag(import, variables, "SMTP_ENABLE_SSL", false) ? EMAIL_TLS_IMPLICIT
                : mail->user                                           ? EMAIL_TLS_STARTTLS
                                                                       : EMAIL_TLS_NONE;
    if (mail->tls == EMAIL_TLS_STARTTLS)
        draft_note(draft, "mail now needs STARTTLS, since Holdfast sends no password in the clear");
    text_set(&mail->host, take(import, variables, "SMTP_HOSTNAME", NULL));
    SET_NUMBER(mail, port, take(import, variables, "SMTP_PORT", NULL));
    draft_take_secret(draft, &mail->password, "smtp-password", variables, "SMTP_PASSWORD");
    text_set(&mail->from, take(import, variables, "EMAIL_FROM", NULL));
    mail->to = take_list(import, variables, "EMAIL_TO", ", ");
    text_set(&mail->subject, take(import, variables, "EMAIL_SUBJECT", "Prune results"));
    duration_set(&channel->longest_silence, take_interval(import, variables, "LONGEST_DELAY_BETWEEN_EMAILS", interval));
}

static Error *carry(Import *import, Json *container) {
    Json *variables = json_get(container, "variables");
    const char *interval = take_interval(import, variables, "SCAN_INTERVAL", "12h");
    auto_draft Draft draft = draft_begin(import, json_string(container, "name"), "backup-pruner");
    draft_set_schedule(&draft, import_keep(import, text_format("@every %s", interval)), NULL);
    text_set(&draft.spec.foreign.pattern, "*");
    RECORD_SET(&draft.spec.foreign, dry_run, !take_flag(import, variables, "DO_PRUNE", false));
    text_set(&draft.spec.retention.curve, take_required(import, variables, "OPTIMAL_COUNT_CONFIG"));
    TRY(carry_storage(&draft, variables));
    carry_mail(&draft, variables, interval);
    draft_finish(&draft);
    report_leftovers(import, variables, "", REASONS);
    return NULL;
}

Error *import_backup_pruner(Import *import) {
    static const OldTool TOOL = {.name = "backup-pruner",
                                 .images = "backup-pruner",
                                 .marker = "^OPTIMAL_COUNT_CONFIG$",
                                 .signature = "^OPTIMAL_COUNT_CONFIG$",
                                 .carry = carry};
    return import_each(import, &TOOL);
}
