#include "job-runner/restore/restore.h"

#include "common/base/output.h"
#include "common/base/redact.h"
#include "common/base/text_file.h"
#include "common/notify/outbox.h"
#include "common/spec/plan_text.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"
#include "job-runner/backup/codec.h"
#include "job-runner/cli/command.h"
#include "job-runner/cli/from_telegram.h"
#include "job-runner/cli/herald.h"
#include "job-runner/cli/listing.h"
#include "job-runner/report/progress.h"

#include <unistd.h>

static Error *ask(const Schedule *schedule, char **id) {
    auto_json Json *listing = listing_describe(schedule, false);
    if (!json_first(listing)) return backup_not_found(schedule, NULL);
    listing_print(listing, true, stderr);
    for (;;) {
        fprintf(stderr, "Restore which backup? (1-%zu, or Enter to cancel) ", json_count(listing));
        char answer[320];
        if (!fgets(answer, sizeof answer, stdin) || !*text_trim(answer))
            return error_new(ERROR_PERMANENT, "Interrupted", "nothing was restored");
        int64_t number = 0;
        bool in_range = text_to_integer(answer, &number) && number >= 1 && number <= (int64_t)json_count(listing);
        const Json *chosen = in_range ? cJSON_GetArrayItem(listing, (int)number - 1) : json_find(listing, "id", answer);
        if (!chosen) continue;
        *id = text_copy(json_text(chosen, "id"));
        return NULL;
    }
}

static Error *read_order(const Arguments *arguments, RestoreOrder *order, bool *must_ask) {
    int choices = argument_given(arguments, "latest") + argument_given(arguments, "backup") +
                  argument_given(arguments, "at") + argument_given(arguments, "from-telegram");
    if (choices > 1) return USAGE_ERROR("give only one of --latest, --backup, --at and --from-telegram");
    *must_ask = !choices;
    if (*must_ask && !(isatty(STDIN_FILENO) && isatty(STDERR_FILENO)))
        return FAIL(ERROR_INVALID, "Usage",
                    "Add --latest, --backup ID or --at TIME; holdfast list shows what is stored.",
                    "no backup was chosen, and there is no terminal to ask on");
    order->choice.id =
        text_equal(argument_text(arguments, "backup"), "latest") ? NULL : argument_text(arguments, "backup");
    order->new_name = argument_text(arguments, "database");
    order->directory = argument_text(arguments, "to");
    if (order->directory && !*order->directory) return USAGE_ERROR("--to needs a directory");
    order->only = argument_text(arguments, "only");
    if (order->only && !text_equal(order->only, "db") && !text_equal(order->only, "files"))
        return USAGE_ERROR("--only must be db or files");
    order->dry_run = argument_given(arguments, "dry-run");
    order->accept_differences = argument_given(arguments, "accept-differences");
    TRY(safety_mode_parse(argument_text(arguments, "safety-backup"), &order->safety));
    order->overwrite = argument_given(arguments, "overwrite");
    order->ownership = argument_given(arguments, "ownership") ? argument_text(arguments, "ownership") : "auto";
    if (!text_equal(order->ownership, "auto") && !text_equal(order->ownership, "keep") &&
        !text_equal(order->ownership, "skip"))
        return USAGE_ERROR("--ownership must be auto, keep or skip");
    TRY(argument_time(arguments, "at", &order->choice.at));
    return argument_integer(arguments, "jobs", 1, 64, &order->jobs);
}

static Error *read_password(const char *path, Json *login) {
    auto_buffer Buffer text = {0};
    TRY(error_context(error_recast(text_file_read(path, MIB, &text), ERROR_INVALID, "InvalidSecret"),
                      "--password-file"));
    auto_secret char *password = text_slice(buffer_text(&text), strcspn(buffer_text(&text), "\r\n"));
    if (!*password) return USAGE_ERROR("--password-file: the first line of %s is empty", path);
    redact_register(password);
    json_set_string(login, "password", password);
    return NULL;
}

// A password comes from a file, since arguments are public.
static Error *read_target(const Arguments *arguments, const Schedule *schedule, Json **target) {
    auto_json Json *login =
        json_build("{'host':%s,'user':%s}", argument_text(arguments, "host"), argument_text(arguments, "user"));
    int64_t port = 0;
    TRY(argument_integer(arguments, "port", 1, 65535, &port));
    if (port) json_set_integer(login, "port", port);
    if (argument_given(arguments, "password-file"))
        TRY(read_password(argument_text(arguments, "password-file"), login));
    if (!json_first(login)) return NULL;
    const Json *engine = json_first(json_get(schedule->spec, "source"));
    bool is_servarr = json_get(schedule->spec, "source.servarr") != NULL;
    if (!json_get(engine, "port") && !is_servarr)
        return USAGE_ERROR("--host, --port, --user and --password-file do not apply to this source");
    *target = json_object();
    json_set(*target, engine->string, is_servarr ? json_build("{'postgres':%j}", TAKE(login)) : TAKE(login));
    return NULL;
}

static void add_shell_word(Buffer *command, const char *word) {
    bool plain = text_only(word, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:@+");
    buffer_add(command, plain ? " " : " '");
    for (; *word; word++) buffer_append(command, *word == '\'' ? "'\\''" : word, *word == '\'' ? 4 : 1);
    buffer_add(command, plain ? "" : "'");
}

// The same schedule, keys and server. The safety backup knows the names of what it holds.
static char *undo_command(const Arguments *arguments) {
    static const char *const REPEATED[] = {"file", "namespace", "identity", "passphrase-file", "destination",
                                           "host", "port",      "user",     "password-file"};
    Buffer command = {0};
    buffer_add(&command, "holdfast restore");
    VECTOR_EACH(word, &arguments->words) {
        add_shell_word(&command, *word);
    }
    for (size_t i = 0; i < LENGTH(REPEATED); i++) {
        auto_strings Strings values = argument_texts(arguments, REPEATED[i]);
        VECTOR_EACH(value, &values) {
            buffer_format(&command, " --%s", REPEATED[i]);
            add_shell_word(&command, *value);
        }
    }
    buffer_add(&command, " --overwrite --backup");
    return buffer_take(&command);
}

static void print_result(const Report *report, bool dry_run) {
    const Json *status = report->status;
    if (dry_run) plan_print(status, stdout);
    if (dry_run && !report->failure) printf("\n%s\n", json_text(status, "message"));
    if (!dry_run && !report->failure)
        printf("%s in %s\n", json_text(status, "message"), duration_label(json_number(status, "durationSeconds")).text);
    bool changed =
        json_get(status, "artifacts") || (json_get(status, "rolledBack") && !json_flag(status, "rolledBack"));
    if (changed && json_get(status, "undo")) printf("To undo it: %s\n", json_text(status, "undo"));
}

static Error *restore(Invocation *invocation) {
    auto_keyring Keyring keyring = {0};
    auto_strings Strings databases = argument_texts(&invocation->arguments, "include");
    RestoreOrder order = {.keyring = &keyring, .databases = &databases, .jobs = 1, .may_probe_destinations = true};
    bool must_ask = false;
    TRY(read_order(&invocation->arguments, &order, &must_ask));
    auto_schedule Schedule schedule = {0};
    auto_free char *answer = NULL;
    TRY(argument_given(&invocation->arguments, "from-telegram") ? from_telegram_open(invocation, &schedule, &answer)
                                                                : invocation_schedule(invocation, &schedule));
    TRY(invocation_keyring(invocation, &keyring));
    error_free(codec_add_passphrase(schedule.spec, &schedule.secrets, &keyring)); // an older backup may not need it
    auto_json Json *target = NULL;
    TRY(read_target(&invocation->arguments, &schedule, &target));
    order.target = target;
    auto_journal Journal journal = {0};
    auto_free char *undo = undo_command(&invocation->arguments);
    order.undo_command = undo;
    bool changes_target = !order.directory && !order.dry_run;
    if (changes_target) TRY(journal_lock_if_possible(&journal, schedule.namespace, schedule.name));
    TRY(schedule_list_readable(&schedule));
    if (must_ask) TRY(ask(&schedule, &answer));
    if (answer) order.choice.id = answer;

    auto_report Report report = report_begin();
    invocation_show_progress();
    restore_conclude(&report, restore_backup(&schedule, &order, &report));
    progress_stop();
    auto_free char *name = random_hex(4);
    if (changes_target) outbox_post(report.status, schedule.resource, EVENT_RESTORED, NULL);
    herald_deliver(&schedule, name, report.status);
    herald_keep_undelivered(&journal, name, report.status);
    if (invocation->as_json)
        output_json(report.status);
    else
        print_result(&report, order.dry_run);
    invocation->exit_code = exit_code_of_report(&report);
    return NULL;
}

const Command RESTORE_COMMAND = {
    "restore",
    "-f FILE [NAME] --identity KEY (--latest | --backup ID | --at TIME)",
    "Restore a backup into the database, or into a directory",
    (const Flag[]){FILE_FLAGS,
                   IDENTITY_FLAG,
                   PASSPHRASE_FLAG,
                   DESTINATION_FLAG,
                   {"latest", 0, NULL, "the newest backup that passed its verification"},
                   {"backup", 0, "ID", "this backup"},
                   {"at", 0, "TIME", "the newest backup at or before this RFC 3339 time"},
                   FROM_TELEGRAM_FLAGS,
                   {"include", 0, "DATABASE", "restore this database alone; repeats"},
                   {"only", 0, "PART", "db or files"},
                   {"database", 0, "NEW", "restore under this name"},
                   {"overwrite", 0, NULL, "replace a target that holds data"},
                   {"dry-run", 0, NULL, "print the plan, and change nothing"},
                   {"safety-backup", 0, "MODE", "of what is replaced: auto (default), required or skip"},
                   {"accept-differences", 0, NULL, "go on if the result differs from what was backed up"},
                   {"to", 0, "DIR", "write the plain artifacts here instead"},
                   {"jobs", 'j', "N", "restore through this many connections"},
                   {"ownership", 0, "MODE", "owners and grants: auto (default), keep or skip"},
                   {"host", 0, "HOST", "restore to another server"},
                   {"port", 0, "PORT", "its port"},
                   {"user", 0, "USER", "log in as another user"},
                   {"password-file", 0, "FILE", "its first line is that user's password"},
                   {0}},
    1,
    restore};
