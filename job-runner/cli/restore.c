#include "job-runner/restore/restore.h"

#include "common/base/output.h"
#include "common/notify/outbox.h"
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
    order->overwrite = argument_given(arguments, "overwrite");
    order->ownership = argument_given(arguments, "ownership") ? argument_text(arguments, "ownership") : "auto";
    if (!text_equal(order->ownership, "auto") && !text_equal(order->ownership, "keep") &&
        !text_equal(order->ownership, "skip"))
        return USAGE_ERROR("--ownership must be auto, keep or skip");
    TRY(argument_time(arguments, "at", &order->choice.at));
    return argument_integer(arguments, "jobs", 1, 64, &order->jobs);
}

// A password has no flag, since arguments are public: it comes from the schedule's Secret.
static Error *read_target(const Arguments *arguments, const Schedule *schedule, Json **target) {
    auto_json Json *server =
        json_build("{'host':%s,'user':%s}", argument_text(arguments, "host"), argument_text(arguments, "user"));
    int64_t port = 0;
    TRY(argument_integer(arguments, "port", 1, 65535, &port));
    if (port) json_set_integer(server, "port", port);
    if (!json_first(server)) return NULL;
    const Json *engine = json_first(json_get(schedule->spec, "source"));
    if (!json_get(engine, "port")) return USAGE_ERROR("--host, --port and --user do not apply to this source");
    *target = json_object();
    json_set(*target, engine->string, TAKE(server));
    return NULL;
}

static Error *restore(Invocation *invocation) {
    auto_keyring Keyring keyring = {0};
    auto_strings Strings databases = argument_texts(&invocation->arguments, "include");
    RestoreOrder order = {.keyring = &keyring, .databases = &databases, .jobs = 1};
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
    if (!order.directory) TRY(journal_lock_if_possible(&journal, schedule.namespace, schedule.name));
    TRY(schedule_list_readable(&schedule));
    if (must_ask) TRY(ask(&schedule, &answer));
    if (answer) order.choice.id = answer;

    auto_report Report report = report_begin();
    invocation_show_progress();
    restore_conclude(&report, restore_backup(&schedule, &order, &report));
    progress_stop();
    auto_free char *name = random_hex(4);
    if (!order.directory) outbox_post(report.status, schedule.resource, EVENT_RESTORED, NULL);
    herald_deliver(&schedule, name, report.status);
    if (invocation->as_json)
        output_json(report.status);
    else if (!report.failure)
        printf("%s in %s\n", json_text(report.status, "message"),
               duration_label(json_number(report.status, "durationSeconds")).text);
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
                   {"to", 0, "DIR", "write the plain artifacts here instead"},
                   {"jobs", 'j', "N", "restore in parallel, where TMPDIR has room for the dump"},
                   {"ownership", 0, "MODE", "owners and grants: auto (default), keep or skip"},
                   {"host", 0, "HOST", "restore to another server"},
                   {"port", 0, "PORT", "its port"},
                   {"user", 0, "USER", "log in as another user"},
                   {0}},
    1,
    restore};
