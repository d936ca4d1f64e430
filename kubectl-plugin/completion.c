#include "kubectl-plugin/completion.h"

#include "common/spec/kube_object.h"

#define WITH_FILES ":0"
#define WITHOUT_FILES ":4"

static void offer(const char *typed, const char *prefix, const char *name) {
    auto_free char *word = text_format("%s%s", prefix, name);
    if (text_starts_with(word, typed)) puts(word);
}

static void offer_flags(const char *typed, const Flag *flags) {
    for (; flags && flags->name; flags++) offer(typed, "--", flags->name);
}

static void offer_schedules(const char *typed, int argc, char **argv) {
    CLEANUP(arguments_free) Arguments arguments = {0};
    error_free(flags_parse(KUBECTL_FLAGS, argc, argv, &arguments)); // those before the first of our own
    kubectl_adopt_flags(&arguments);
    auto_json Json *list = NULL;
    error_free(kubectl_call(WORDS("get", SCHEDULE_TYPE), NULL, &list));
    JSON_EACH(schedule, list_items(list)) {
        offer(typed, "", object_name(schedule));
    }
}

void complete(const Command *const *commands, int argc, char **argv) {
    const char *typed = argc > 1 ? argv[argc - 1] : "";
    const Command *command = NULL;
    for (int i = argc - 2; i > 0; i--)
        for (const Command *const *each = commands; *each; each++)
            command = text_equal(argv[i], (*each)->name) ? *each : command;
    bool wants_file =
        argc > 2 && (text_equal(argv[argc - 2], "--identity") || text_equal(argv[argc - 2], "-i") ||
                     text_ends_with(argv[argc - 2], "-file") || text_equal(argv[argc - 2], "--kubeconfig"));
    if (*typed == '-') {
        offer_flags(typed, command ? command->flags : NULL);
        offer_flags(typed, KUBECTL_FLAGS);
    } else if (!command) {
        for (const Command *const *each = commands; *each; each++) offer(typed, "", (*each)->name);
    } else if (!wants_file && command->takes != NAME_NONE) {
        offer_schedules(typed, argc - 1, argv);
    }
    puts(wants_file ? WITH_FILES : WITHOUT_FILES);
}
