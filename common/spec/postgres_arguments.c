#include "common/spec/postgres_arguments.h"

enum { OF_DUMP = 1, OF_DUMPALL = 2, OF_BOTH = 3 };

typedef struct {
    int programs;
    const char *spellings; // each "long", "long/s" with its letter, and with a final "=" if it takes a value
    const char *refusal;
} OptionGroup;

// As of PostgreSQL 18.
static const OptionGroup GROUPS[] = {
    {OF_BOTH,
     "data-only/a clean/c encoding/E= no-owner/O schema-only/s superuser/S= verbose/v no-privileges/x no-acl "
     "attribute-inserts column-inserts disable-dollar-quoting disable-triggers extra-float-digits= if-exists inserts "
     "load-via-partition-root lock-wait-timeout= no-comments no-data no-policies no-publications no-schema "
     "no-security-labels no-statistics no-subscriptions no-sync no-table-access-method no-tablespaces "
     "no-toast-compression no-unlogged-table-data on-conflict-do-nothing quote-all-identifiers restrict-key= role= "
     "rows-per-insert= sequence-data statistics use-set-session-authorization no-password/w",
     NULL},
    {OF_DUMP,
     "large-objects/b blobs no-large-objects/B no-blobs create/C extension/e= format/F= jobs/j= schema/n= "
     "exclude-schema/N= no-reconnect/R table/t= exclude-table/T= compress/Z= enable-row-security exclude-extension= "
     "exclude-table-and-children= exclude-table-data= exclude-table-data-and-children= filter= include-foreign-data= "
     "no-synchronized-snapshots section= serializable-deferrable snapshot= strict-names sync-method= "
     "table-and-children= dbname/d= host/h= port/p= username/U= password/W",
     NULL},
    {OF_DUMPALL,
     "globals-only/g roles-only/r tablespaces-only/t exclude-database= no-role-passwords filter= database/l= dbname/d= "
     "host/h= port/p= username/U= password/W",
     NULL},
    {OF_BOTH, "file/f=", "it would send the dump to a file, and not into the backup"},
    {OF_BOTH, "version/V help/?", "the program would print a text, and no dump"},
    {OF_BOTH, "binary-upgrade", "only pg_upgrade can load such a dump"},
    {OF_BOTH, "statistics-only", "the dump would hold neither tables nor rows"},
};

#define REFUSAL(...) \
    FAIL(ERROR_INVALID, "InvalidSpec", "Remove or correct it; docs/sources/postgres.md lists the options.", __VA_ARGS__)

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
static Error *add_option(const Option *option, const char *value, const Json **word, Json *options) {
    if (option->group->refusal) return REFUSAL("--%s is refused, because %s", option->name, option->group->refusal);
    if (!option->takes_value && value) return REFUSAL("--%s takes no value", option->name);
    if (option->takes_value && !value) {
        if (!(*word)->next) return REFUSAL("--%s needs a value", option->name);
        *word = (*word)->next;
        value = json_text(*word, "");
    }
    json_append(options, json_build("{'name':%s,'value':%s,'shared':%j}", option->name, value,
                                    cJSON_CreateBool(option->group->programs == OF_BOTH)));
    return NULL;
}

static Error *read_word(int program, const Json **word, Json *options) {
    const char *text = json_text(*word, ""), *tool = program == OF_DUMP ? "pg_dump" : "pg_dumpall";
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

Error *postgres_arguments_parse(const Json *config, Json **options) {
    auto_json Json *found = json_array();
    for (const Json *word = json_first(json_get(config, "extraArgs")); word; word = word->next)
        TRY(error_context(read_word(json_is(config, "format", "cluster") ? OF_DUMPALL : OF_DUMP, &word, found),
                          "spec.source.postgres.extraArgs"));
    *options = TAKE(found);
    return NULL;
}

Error *postgres_arguments_check(const Json *config) {
    auto_json Json *options = NULL;
    return postgres_arguments_parse(config, &options);
}
