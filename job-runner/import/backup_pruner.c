#include "job-runner/import/draft.h"

#include <strings.h>

static const char *const REASONS[] = {"SMTP_DOMAIN", "Holdfast greets the mail server with its host's name",
                                      "^(SMTP|EMAIL|LONGEST)_", "SEND_EMAIL is not true", NULL};

static Error *carry_storage(Draft *draft, Json *variables) {
    Import *import = draft->import;
    const char *type = take(import, variables, "STORAGE_TYPE", "");
    if (strcasecmp(type, "filesystem") == 0) {
        draft_add_destination(draft, "volume", draft_volume(draft, "files", take(import, variables, "DIRECTORY", "")),
                              NULL);
    } else if (strcasecmp(type, "S3") == 0) {
        Json *store =
            json_build("{'bucket':%s,'endpoint':%s,'accessKeyIdSecretRef':%j}",
                       take(import, variables, "S3_BUCKET", NULL), take(import, variables, "S3_ENDPOINT", NULL),
                       draft_secret(draft, "s3-id", take(import, variables, "S3_ACCESS_KEY", NULL)));
        json_set(store, "secretAccessKeySecretRef",
                 draft_secret(draft, "s3-secret", take(import, variables, "S3_SECRET_KEY", NULL)));
        draft_add_destination(draft, "s3", store, NULL);
        if (!json_get(store, "endpoint")) draft_note(draft, "set s3.region, unless the bucket is in us-east-1");
    } else if (strcasecmp(type, "SFTP") == 0) {
        draft_add_destination(
            draft, "sftp",
            json_build("{'host':%s,'user':%s,'path':%s,'passwordSecretRef':%j,'privateKeySecretRef':%j,'"
                       "passphraseSecretRef':%j}",
                       take(import, variables, "SFTP_HOSTNAME", NULL), take(import, variables, "SFTP_USER", NULL),
                       take(import, variables, "SFTP_DIRECTORY", "."),
                       draft_secret(draft, "ssh-password", take(import, variables, "SFTP_PASSWORD", NULL)),
                       draft_secret(draft, "ssh-key", take_file(import, variables, "SFTP_PRIVATE_KEY")),
                       draft_secret(draft, "ssh-passphrase", take(import, variables, "SFTP_KEY_PASSPHRASE", NULL))),
            NULL);
        draft_note(draft, "add sftp.knownHosts; a dry run shows the line");
    } else {
        return error_new(ERROR_INVALID, "InvalidImport", "STORAGE_TYPE must be filesystem, S3 or SFTP");
    }
    return NULL;
}

static void carry_mail(Draft *draft, Json *variables, const char *interval) {
    Import *import = draft->import;
    if (!take_flag(import, variables, "SEND_EMAIL", false)) return;
    const char *user = take(import, variables, "SMTP_USER", NULL),
               *tls = take_flag(import, variables, "SMTP_ENABLE_SSL", false) ? "implicit"
                      : user                                                 ? "starttls"
                                                                             : "none";
    if (text_equal(tls, "starttls"))
        draft_note(draft, "mail now needs STARTTLS, since Holdfast sends no password in the clear");
    Json *mail =
        json_build("{'host':%s,'port':%j,'tls':%s,'user':%s,'passwordSecretRef':%j,'from':%s,'to':%j,'subject':%s}",
                   take(import, variables, "SMTP_HOSTNAME", NULL), take_number(import, variables, "SMTP_PORT", NULL),
                   tls, user, draft_secret(draft, "smtp-password", take(import, variables, "SMTP_PASSWORD", NULL)),
                   take(import, variables, "EMAIL_FROM", NULL), take_list(import, variables, "EMAIL_TO", ", "),
                   take(import, variables, "EMAIL_SUBJECT", "Prune results"));
    json_set_string(draft_add_channel(draft, "mail", "email", mail, "prune_report backup_failed"), "longestSilence",
                    take(import, variables, "LONGEST_DELAY_BETWEEN_EMAILS", interval));
}

Error *import_backup_pruner(Import *import) {
    auto_json Json *services = NULL;
    TRY(settings_read_services(import->path, "OPTIMAL_COUNT_CONFIG", &services));
    JSON_EACH(variables, services) {
        auto_strings Strings words = strings_split(take(import, variables, "SCAN_INTERVAL", "12h"), " ");
        auto_free char *interval = strings_join(&words, "");
        auto_free char *schedule = text_format("@every %s", interval);
        Draft draft = draft_begin(import, *variables->string ? variables->string : "backup-pruner", schedule);
        json_set(draft.spec, "foreign",
                 json_build("{'pattern':'*','dryRun':%j}",
                            cJSON_CreateBool(!take_flag(import, variables, "DO_PRUNE", false))));
        json_set(draft.spec, "retention",
                 json_build("{'curve':%s}", take(import, variables, "OPTIMAL_COUNT_CONFIG", "")));
        TRY(carry_storage(&draft, variables));
        carry_mail(&draft, variables, interval);
        report_leftovers(variables, "", REASONS);
    }
    return NULL;
}
