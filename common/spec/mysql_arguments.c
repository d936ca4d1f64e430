#include "common/spec/mysql_arguments.h"

typedef struct {
    const char *name;
    char letter;
    bool takes_value;
    const char *when_on, *when_off; // the member of the scope that it sets; the opposite clears it
    const char *refusal;
} Option;

#define ELSEWHERE "writes the dump to a file, where no backup can take it"
#define NO_DUMP "makes the tool write no dump"

// An option that is not here changes neither what a dump holds nor how it restores, and takes no separate value.
static const Option OPTIONS[] = {
    {"all-databases", 'A',
     .refusal = "cannot be used, since each database is an artifact; leave `databases` out instead"},
    {"tables", .refusal = "needs names after the database's; leave tables out with --ignore-table instead"},
    {"no-create-info", 't', .refusal = "leaves out the tables' definitions, so the rows could not be restored"},
    {"xml", 'X', .refusal = "writes XML, which no server can load"},
    {"tab", 'T', true, .refusal = ELSEWHERE},
    {"dir", 'D', true, .refusal = ELSEWHERE},
    {"result-file", 'r', true, .refusal = ELSEWHERE},
    {"help", '?', .refusal = NO_DUMP},
    {"version", 'V', .refusal = NO_DUMP},
    {"print-defaults", .refusal = NO_DUMP},
    {"defaults-file", 0, true, .refusal = "cannot be used, since the tool reads no option files"},
    {"defaults-extra-file", 0, true, .refusal = "cannot be used, since the tool reads no option files"},
    {"ignore-table", 0, true, .when_on = "tablesLeftOut"},
    {"ignore-table-data", 0, true, .when_on = "rowsLeftOut"},
    {"no-data", 'd', .when_on = "noRows"},
    {"where", 'w', true, .when_on = "someRows"},
    {"routines", 'R', .when_off = "noRoutines"},
    {"triggers", .when_off = "noTriggers"},
    {"events", 'E', .when_off = "noEvents"},
    {"ignore-views", .when_on = "noViews"},
    {"dump-history", 'H', .when_on = "history"},
    {"compatible", 0, true, .when_on = "otherWords"},
    {"create-options", 'a', .when_off = "otherWords"},
    {"opt", .when_off = "otherWords"},
    {"generated-invisible-primary-key", .when_off = "otherWords"},
    {"show-create-table-skip-secondary-engine", .when_on = "otherWords"},
    {"output-as-version", .when_on = "otherWords"},
    {"single-transaction", .when_off = "noSnapshot"},
    {"tz-utc", .when_off = "localTime"},
    {"as-of", 0, true, .when_on = "otherSource"},
    {"host", 'h', true, .when_on = "otherSource"},
    {"port", 'P', true, .when_on = "otherSource"},
    {"socket", 'S', true, .when_on = "otherSource"},
    {"user", 'u', true, .when_on = "otherSource"},
    {"parallel", 'j', .takes_value = true},
};

static const char OTHERS_WITH_A_VALUE[] =
    " bind-address character-sets-dir compression-algorithms default-auth default-character-set exclude-user"
    " ignore-database ignore-error include-user init-command init-command-add log-error max-allowed-packet"
    " max-statement-time mysqld-long-query-time net-buffer-length plugin-dir protocol server-public-key-path ssl-ca"
    " ssl-capath ssl-cert ssl-cipher ssl-crl ssl-crlpath ssl-fips-mode ssl-fp ssl-fplist ssl-key ssl-mode"
    " ssl-session-data system tls-ciphersuites tls-sni-servername tls-version zstd-compression-level ";

typedef struct {
    const Json *next;
    const char *database;
    Json *scope;
} Reading;

static const char *take_argument(Reading *reading) {
    const char *argument = json_text(reading->next, "");
    if (reading->next) reading->next = reading->next->next;
    return argument;
}

static Error *apply(Reading *reading, const Option *option, bool on, const char *value) {
    if (option->takes_value && !value) value = take_argument(reading);
    if (value && !option->takes_value)
        on ^= text_equal(value, "0") || strcasecmp(value, "false") == 0 || strcasecmp(value, "off") == 0;
    if (option->refusal && on)
        return FAIL(ERROR_INVALID, "InvalidSpec", "Remove it.", "--%s %s", option->name, option->refusal);
    if (text_ends_with(option->when_on, "LeftOut")) {
        const char *dot = value ? strchr(value, '.') : NULL;
        if (!dot)
            return FAIL(ERROR_INVALID, "InvalidSpec", "Write it as --ignore-table=shop.sessions.",
                        "--%s needs the database's name before the table's", option->name);
        auto_free char *database = text_slice(value, (size_t)(dot - value));
        if (text_equal(database, reading->database))
            json_append_string(json_ensure_array(reading->scope, option->when_on), dot + 1);
        return NULL;
    }
    const char *member = option->when_on ? option->when_on : option->when_off;
    if (member && on == (member == option->when_on))
        json_set_flag(reading->scope, member, true);
    else if (member && !text_starts_with(member, "other")) // several options share those
        json_set(reading->scope, member, NULL);
    return NULL;
}

// MariaDB's tools take any prefix that only one option has. A shared one makes them fail, so the first will do.
static const Option *find_option(const char *name) {
    for (const Option *option = OPTIONS; option < OPTIONS + LENGTH(OPTIONS); option++)
        if (text_equal(option->name, name)) return option;
    for (const Option *option = OPTIONS; strlen(name) > 2 && option < OPTIONS + LENGTH(OPTIONS); option++)
        if (text_starts_with(option->name, name)) return option;
    return NULL;
}

static bool skip_prefix(const char **name, const char *prefix) {
    bool found = text_starts_with(*name, prefix);
    if (found) *name += strlen(prefix);
    return found;
}

static Error *read_long(Reading *reading, const char *argument) {
    const char *value = strchr(argument, '=') ? strchr(argument, '=') + 1 : NULL;
    auto_free char *spelled = text_slice(argument, strcspn(argument, "="));
    for (char *each = NULL; (each = strchr(spelled, '_'));) *each = '-';
    const char *name = spelled;
    skip_prefix(&name, "loose-");
    skip_prefix(&name, "enable-");
    bool off = skip_prefix(&name, "skip-") || skip_prefix(&name, "disable-");
    auto_free char *word = text_format(" %s ", name);
    if (!value && strstr(OTHERS_WITH_A_VALUE, word)) take_argument(reading);
    const Option *option = find_option(name);
    return option ? apply(reading, option, !off, value) : NULL;
}

static Error *read_letters(Reading *reading, const char *letters) {
    for (; *letters && !strchr("p#", *letters); letters++) { // the rest is the value of those two
        for (const Option *option = OPTIONS; option < OPTIONS + LENGTH(OPTIONS); option++) {
            if (option->letter != *letters) continue;
            if (option->takes_value) return apply(reading, option, true, letters[1] ? letters + 1 : NULL);
            TRY(apply(reading, option, true, NULL));
        }
    }
    return NULL;
}

static Error *read_arguments(const Json *extra_args, const char *database, Json *scope) {
    Reading reading = {.next = json_first(extra_args), .database = database, .scope = scope};
    Error *first = NULL;
    for (bool lists_databases = false; reading.next;) {
        const char *argument = take_argument(&reading);
        lists_databases |= text_equal(argument, "--databases") || text_equal(argument, "-B");
        if (text_starts_with(argument, "--") && argument[2])
            error_keep_first(&first, read_long(&reading, argument + 2));
        else if (*argument == '-' && argument[1] != '-')
            error_keep_first(&first, read_letters(&reading, argument + 1));
        else if (!lists_databases) // it is not quoted, since it may be a password
            error_keep_first(&first,
                             FAIL(ERROR_INVALID, "InvalidSpec", "Write each as --option or --option=value.",
                                  "an argument is no option, so the tool would take it for the database's name"));
    }
    return first;
}

Error *mysql_arguments_check(const Json *extra_args) {
    auto_json Json *scope = json_object();
    return error_context(read_arguments(extra_args, NULL, scope), "spec.source.mysql.extraArgs");
}

Json *mysql_arguments_scope(const Json *extra_args, const char *database) {
    Json *scope = json_object();
    error_free(read_arguments(extra_args, database, scope));
    return scope;
}
