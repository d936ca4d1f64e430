#include "common/spec/postgres_arguments.h"

#include "common/types/generated/enums.h"
#include "common/types/generated/spec.h"

enum { OF_DUMP = 1, OF_DUMPALL = 2, OF_BOTH = 3 };

typedef struct {
    int programs;
    const char *spellings; // each "long", "long/s" with its letter, and with a final "=" if it takes a value
    const char *refusal;
} OptionGroup;

// As of PostgreSQL 18.
static const OptionGroup GROUPS[] = {
    {.programs = OF_BOTH,
     .spellings =
         "data-only/a clean/c encoding/E= no-owner/O schema-only/s superuser/S= verbose/v no-privileges/x no-acl "
         "attribute-inserts column-inserts disable-dollar-quoting disable-triggers extra-float-digits= if-exists "
         "inserts "
         "load-via-partition-root lock-wait-timeout= no-comments no-data no-policies no-publications no-schema "
         "no-security-labels no-statistics no-subscriptions no-sync no-table-access-method no-tablespaces "
         "no-toast-compression no-unlogged-table-data on-conflict-do-nothing quote-all-identifiers restrict-key= role= "
         "rows-per-insert= sequence-data statistics use-set-session-authorization no-password/w"},
    {.programs = OF_DUMP,
     .spellings = "large-objects/b blobs no-large-objects/B no-blobs create/C extension/e= format/F= jobs/j= schema/n= "
                  "exclude-schema/N= no-reconnect/R table/t= exclude-table/T= compress/Z= enable-row-security "
                  "exclude-extension= "
                  "exclude-table-and-children= exclude-table-data= exclude-table-data-and-children= filter= "
                  "include-foreign-data= "
                  "no-synchronized-snapshots section= serializable-deferrable snapshot= strict-names sync-method= "
                  "table-and-children= dbname/d= host/h= port/p= username/U= password/W"},
    {.programs = OF_DUMPALL,
     .spellings = "globals-only/g roles-only/r tablespaces-only/t exclude-database= no-role-passwords filter= "
                  "database/l= dbname/d= "
                  "host/h= port/p= username/U= password/W"},
    {.programs = OF_BOTH,
     .spellings = "file/f=",
     .refusal = "it would send the dump to a file, and not into the backup"},
    {.programs = OF_BOTH, .spellings = "version/V help/?", .refusal = "the program would print a text, and no dump"},
    {.programs = OF_BOTH, .spellings = "binary-upgrade", .refusal = "only pg_upgrade can load such a dump"},
    {.programs = OF_BOTH, .spellings = "statistics-only", .refusal = "the dump would hold neither tables nor rows"},
};

#define REFUSAL(...) \
    FAIL(REASON_INVALID_SPEC, "Remove or correct it; docs/sources/postgres.md lists the options.", __VA_ARGS__)

typedef struct {
    char name[48];
    char letter;
    bool takes_value;
    const OptionGroup *group;
} Option;

static Option read_spelling(const char *spelling, const OptionGroup *group) {
    Option option = {.takes_value = text_ends_with(spelling, "="), .group = group};
    size_t length = strcspn(spelling, "/=");
    memcpy(option.name, spelling, length);
    option.letter = spelling[length] == '/' ? spelling[length + 1] : '\0';
    return option;
}

// By its letter or, for a letter of 0, by its name or a start of it that no other has.
static bool find_option(int program, char letter, const char *name, Option *found) {
    int starts = 0;
    for (size_t i = 0; i < LENGTH(GROUPS); i++) {
        auto_strings Strings spellings = strings_split(GROUPS[i].programs & program ? GROUPS[i].spellings : "", " ");
        VECTOR_EACH(spelling, &spellings) {
            Option option = read_spelling(*spelling, &GROUPS[i]);
            bool exact = letter ? option.letter == letter : text_equal(option.name, name);
            if (!exact && (letter || !text_starts_with(option.name, name))) continue;
            *found = option;
            if (exact) return true;
            starts++;
        }
    }
    return starts == 1;
}

// `value` is what the same word holds of it, or NULL. Moves `*word` on if it takes the next.
static Error *add_option(const Option *option, const char *value, char *const **word, PostgresArguments *options) {
    if (option->group->refusal) return REFUSAL("--%s is refused, because %s", option->name, option->group->refusal);
    if (!option->takes_value && value) return REFUSAL("--%s takes no value", option->name);
    if (option->takes_value && !value) {
        if (!(*word)[1]) return REFUSAL("--%s needs a value", option->name);
        ++*word;
        value = **word;
    }
    PostgresArgument *argument = VECTOR_ADD(options);
    *argument = (PostgresArgument){.value = value, .word = **word, .shared = option->group->programs == OF_BOTH};
    memcpy(argument->name, option->name, sizeof argument->name);
    return NULL;
}

static Error *read_word(int program, char *const **word, PostgresArguments *options) {
    const char *text = **word, *tool = program == OF_DUMP ? "pg_dump" : "pg_dumpall";
    Option option = {0};
    if (*text != '-' || !text[1])
        return REFUSAL("a word that is no option of %s stands alone; give each option as an item of its own", tool);
    if (text[1] == '-') {
        const char *equals = strchr(text, '=');
        auto_free char *name = text_slice(text + 2, strcspn(text + 2, "="));
        if (!find_option(program, 0, name, &option)) return REFUSAL("%s has no option --%s", tool, name);
        return add_option(&option, equals ? equals + 1 : NULL, word, options);
    }
    for (const char *letter = text + 1; *letter && !option.takes_value; letter++) {
        if (!find_option(program, *letter, NULL, &option)) return REFUSAL("%s has no option -%c", tool, *letter);
        TRY(add_option(&option, option.takes_value && letter[1] ? letter + 1 : NULL, word, options));
    }
    return NULL;
}

Error *postgres_arguments_parse(const PostgresSource *source, PostgresArguments *arguments) {
    int program = source->format == POSTGRES_FORMAT_CLUSTER ? OF_DUMPALL : OF_DUMP;
    for (char *const *word = source->extra_args.items; word && *word; word++)
        TRY(error_context(read_word(program, &word, arguments), "spec.source.postgres.extraArgs"));
    return NULL;
}

bool postgres_arguments_have(const PostgresArguments *arguments, const char *name) {
    VECTOR_EACH(argument, arguments) {
        if (text_equal(argument->name, name)) return true;
    }
    return false;
}

void postgres_arguments_free(PostgresArguments *arguments) {
    free(arguments->items);
    *arguments = (PostgresArguments){0};
}

Error *postgres_arguments_check(const PostgresSource *source) {
    CLEANUP(postgres_arguments_free) PostgresArguments arguments = {0};
    return postgres_arguments_parse(source, &arguments);
}
