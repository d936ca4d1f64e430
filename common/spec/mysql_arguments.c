#include "common/spec/mysql_arguments.h"

#include <stddef.h>

typedef struct {
    const char *name;
    char letter;
    bool takes_value, leaves_out_table, leaves_out_rows, leaves_out_view_definers;
    size_t when_on, when_off; // the flag of the scope that it sets; the opposite clears it

    const char *refusal;
} Option;

#define FLAG(member) offsetof(MysqlScope, member) // never 0
#define ELSEWHERE "writes the dump to a file, where no backup can take it"
#define NO_DUMP "makes the tool write no dump"

// An option that is not here changes neither what a dump holds nor how it restores, and takes no separate value.
static const Option OPTIONS[] = {
    {.name = "all-databases",
     .letter = 'A',
     .refusal = "cannot be used, since each database is an artifact; leave `databases` out instead"},
    {.name = "tables", .refusal = "needs names after the database's; leave tables out with --ignore-table instead"},
    {.name = "no-create-info",
     .letter = 't',
     .refusal = "leaves out the tables' definitions, so the rows could not be restored"},
    {.name = "xml", .letter = 'X', .refusal = "writes XML, which no server can load"},
    {.name = "tab", .letter = 'T', .takes_value = true, .refusal = ELSEWHERE},
    {.name = "dir", .letter = 'D', .takes_value = true, .refusal = ELSEWHERE},
    {.name = "result-file", .letter = 'r', .takes_value = true, .refusal = ELSEWHERE},
    {.name = "help", .letter = '?', .refusal = NO_DUMP},
    {.name = "version", .letter = 'V', .refusal = NO_DUMP},
    {.name = "print-defaults", .refusal = NO_DUMP},
    {.name = "defaults-file", .takes_value = true, .refusal = "cannot be used, since the tool reads no option files"},
    {.name = "defaults-extra-file",
     .takes_value = true,
     .refusal = "cannot be used, since the tool reads no option files"},
    {.name = "ignore-table", .takes_value = true, .leaves_out_table = true},
    {.name = "ignore-table-data", .takes_value = true, .leaves_out_rows = true},
    {.name = "no-data", .letter = 'd', .when_on = FLAG(no_rows)},
    {.name = "where", .letter = 'w', .takes_value = true, .when_on = FLAG(some_rows)},
    {.name = "routines", .letter = 'R', .when_off = FLAG(no_routines)},
    {.name = "triggers", .when_off = FLAG(no_triggers)},
    {.name = "events", .letter = 'E', .when_off = FLAG(no_events)},
    {.name = "ignore-views", .when_on = FLAG(no_views)},
    {.name = "dump-history", .letter = 'H', .when_on = FLAG(history)},
    {.name = "compatible", .leaves_out_view_definers = true, .takes_value = true, .when_on = FLAG(other_words)},
    {.name = "create-options", .letter = 'a', .when_off = FLAG(other_words)},
    {.name = "opt", .when_off = FLAG(other_words)},
    {.name = "generated-invisible-primary-key", .when_off = FLAG(other_words)},
    {.name = "show-create-table-skip-secondary-engine", .when_on = FLAG(other_words)},
    {.name = "output-as-version", .when_on = FLAG(other_words)},
    {.name = "single-transaction", .when_off = FLAG(no_snapshot)},
    {.name = "tz-utc", .when_off = FLAG(local_time)},
    {.name = "as-of", .takes_value = true, .when_on = FLAG(other_source)},
    {.name = "host", .letter = 'h', .takes_value = true, .when_on = FLAG(other_source)},
    {.name = "port", .letter = 'P', .takes_value = true, .when_on = FLAG(other_source)},
    {.name = "socket", .letter = 'S', .takes_value = true, .when_on = FLAG(other_source)},
    {.name = "user", .letter = 'u', .takes_value = true, .when_on = FLAG(other_source)},
    {.name = "parallel", .letter = 'j', .takes_value = true},
};

static const char OTHERS_WITH_A_VALUE[] =
    " bind-address character-sets-dir compression-algorithms default-auth default-character-set exclude-user"
    " ignore-database ignore-error include-user init-command init-command-add log-error max-allowed-packet"
    " max-statement-time mysqld-long-query-time net-buffer-length plugin-dir protocol server-public-key-path ssl-ca"
    " ssl-capath ssl-cert ssl-cipher ssl-crl ssl-crlpath ssl-fips-mode ssl-fp ssl-fplist ssl-key ssl-mode"
    " ssl-session-data system tls-ciphersuites tls-sni-servername tls-version zstd-compression-level ";

typedef struct {
    char *const *next; // up to a NULL
    const char *database;
    MysqlScope *scope;
} Reading;

static const char *take_argument(Reading *reading) {
    return *reading->next ? *reading->next++ : "";
}

static Error *apply(Reading *reading, const Option *option, bool on, const char *value) {
    if (option->takes_value && !value) value = take_argument(reading);
    if (value && !option->takes_value)
        on ^= text_equal(value, "0") || strcasecmp(value, "false") == 0 || strcasecmp(value, "off") == 0;
    if (option->refusal && on) return FAIL(REASON_INVALID_SPEC, "Remove it.", "--%s %s", option->name, option->refusal);
    if (option->leaves_out_table || option->leaves_out_rows) {
        const char *dot = value ? strchr(value, '.') : NULL;
        if (!dot)
            return FAIL(REASON_INVALID_SPEC, "Write it as --ignore-table=shop.sessions.",
                        "--%s needs the database's name before the table's", option->name);
        auto_free char *database = text_slice(value, (size_t)(dot - value));
        Strings *tables = option->leaves_out_table ? &reading->scope->tables_left_out : &reading->scope->rows_left_out;
        if (text_equal(database, reading->database)) strings_add(tables, dot + 1);
        return NULL;
    }
    reading->scope->no_view_definers |= option->leaves_out_view_definers;
    size_t member = option->when_on ? option->when_on : option->when_off;
    bool applies = on == (member == option->when_on);
    bool is_shared = member == FLAG(other_words) || member == FLAG(other_source); // so no one option can clear it
    if (member && (applies || !is_shared)) *(bool *)((char *)reading->scope + member) = applies;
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

static Error *read_arguments(const Strings *extra_args, const char *database, MysqlScope *scope) {
    if (!extra_args->count) return NULL;
    Reading reading = {.next = extra_args->items, .database = database, .scope = scope};
    Error *first = NULL;
    for (bool lists_databases = false; *reading.next;) {
        const char *argument = take_argument(&reading);
        lists_databases |= text_equal(argument, "--databases") || text_equal(argument, "-B");
        if (text_starts_with(argument, "--") && argument[2])
            error_keep_first(&first, read_long(&reading, argument + 2));
        else if (*argument == '-' && argument[1] != '-')
            error_keep_first(&first, read_letters(&reading, argument + 1));
        else if (!lists_databases) // it is not quoted, since it may be a password
            error_keep_first(&first,
                             FAIL(REASON_INVALID_SPEC, "Write each as --option or --option=value.",
                                  "an argument is no option, so the tool would take it for the database's name"));
    }
    return first;
}

Error *mysql_arguments_check(const Strings *extra_args) {
    CLEANUP(mysql_scope_free) MysqlScope scope = {0};
    return error_context(read_arguments(extra_args, NULL, &scope), "spec.source.mysql.extraArgs");
}

MysqlScope mysql_arguments_scope(const Strings *extra_args, const char *database) {
    MysqlScope scope = {0};
    error_free(read_arguments(extra_args, database, &scope));
    return scope;
}

void mysql_scope_free(MysqlScope *scope) {
    strings_free(&scope->tables_left_out);
    strings_free(&scope->rows_left_out);
}
