#include "job-runner/import/draft.h"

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
        draft_add_destination(draft, "volume",
                              draft_volume(draft, "files", take_required(import, variables, "DIRECTORY")), NULL);
    } else if (strcasecmp(type, "S3") == 0) {
        setting_expect(import, variables, "S3_ACCESS_KEY");
        setting_expect(import, variables, "S3_SECRET_KEY");
        Json *store =
            json_build("{'bucket':%s,'endpoint':%s,'accessKeyIdSecretRef':%j}",
                       take_required(import, variables, "S3_BUCKET"), take(import, variables, "S3_ENDPOINT", NULL),
                       draft_take_secret(draft, "s3-id", variables, "S3_ACCESS_KEY"));
        json_set(store, "secretAccessKeySecretRef", draft_take_secret(draft, "s3-secret", variables, "S3_SECRET_KEY"));
        draft_add_destination(draft, "s3", store, NULL);
        if (!json_get(store, "endpoint")) draft_note(draft, "set s3.region, unless the bucket is in us-east-1");
    } else if (strcasecmp(type, "SFTP") == 0) {
        if (!setting_exists(variables, "SFTP_PRIVATE_KEY")) setting_expect(import, variables, "SFTP_PASSWORD");
        draft_add_destination(
            draft, "sftp",
            json_build("{'host':%s,'user':%s,'path':%s,'passwordSecretRef':%j,'privateKeySecretRef':%j,'"
                       "passphraseSecretRef':%j}",
                       take_required(import, variables, "SFTP_HOSTNAME"), take_required(import, variables, "SFTP_USER"),
                       take(import, variables, "SFTP_DIRECTORY", "."),
                       draft_take_secret(draft, "ssh-password", variables, "SFTP_PASSWORD"),
                       draft_take_key_file(draft, "ssh-key", variables, "SFTP_PRIVATE_KEY"),
                       draft_take_secret(draft, "ssh-passphrase", variables, "SFTP_KEY_PASSPHRASE")),
            NULL);
        draft_note(draft, "add sftp.knownHosts; a dry run shows the line");
    } else if (text_contains(type, FILL_IN)) {
        json_set_string(draft->spec, "destinations", FILL_IN);
    } else {
        return error_new(ERROR_INVALID, "InvalidImport", "STORAGE_TYPE must be filesystem, S3 or SFTP");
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
    const char *user = take(import, variables, "SMTP_USER", NULL),
               *tls = take_flag(import, variables, "SMTP_ENABLE_SSL", false) ? "implicit"
                      : user                                                 ? "starttls"
                                                                             : "none";
    if (text_equal(tls, "starttls"))
        draft_note(draft, "mail now needs STARTTLS, since Holdfast sends no password in the clear");
    Json *mail =
        json_build("{'host':%s,'port':%j,'tls':%s,'user':%s,'passwordSecretRef':%j,'from':%s,'to':%j,'subject':%s}",
                   take(import, variables, "SMTP_HOSTNAME", NULL), take_number(import, variables, "SMTP_PORT", NULL),
                   tls, user, draft_take_secret(draft, "smtp-password", variables, "SMTP_PASSWORD"),
                   take(import, variables, "EMAIL_FROM", NULL), take_list(import, variables, "EMAIL_TO", ", "),
                   take(import, variables, "EMAIL_SUBJECT", "Prune results"));
    json_set_string(draft_add_channel(draft, "mail", "email", mail, "prune_report backup_failed"), "longestSilence",
                    take_interval(import, variables, "LONGEST_DELAY_BETWEEN_EMAILS", interval));
}

static Error *carry(Import *import, Json *container) {
    Json *variables = json_get(container, "variables");
    const char *interval = take_interval(import, variables, "SCAN_INTERVAL", "12h");
    Draft draft = draft_begin(import, json_string(container, "name"), "backup-pruner");
    draft_set_schedule(&draft, import_keep(import, text_format("@every %s", interval)), NULL);
    json_set(
        draft.spec, "foreign",
        json_build("{'pattern':'*','dryRun':%j}", cJSON_CreateBool(!take_flag(import, variables, "DO_PRUNE", false))));
    json_set(draft.spec, "retention",
             json_build("{'curve':%s}", take_required(import, variables, "OPTIMAL_COUNT_CONFIG")));
    TRY(carry_storage(&draft, variables));
    carry_mail(&draft, variables, interval);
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
