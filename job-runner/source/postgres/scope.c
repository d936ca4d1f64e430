#include "job-runner/source/postgres/scope.h"

#include "common/base/text_file.h"
#include "common/spec/postgres_arguments.h"

#include <ctype.h>

extern const char SQL_SCOPE[];

static const struct {
    const char *option, *list;
    bool children;
} PATTERN_OPTIONS[] = {
    {.option = "table", .list = "tables"},
    {.option = "table-and-children", .list = "tables", .children = true},
    {.option = "exclude-table", .list = "excludeTables"},
    {.option = "exclude-table-and-children", .list = "excludeTables", .children = true},
    {.option = "exclude-table-data", .list = "excludeTableData"},
    {.option = "exclude-table-data-and-children", .list = "excludeTableData", .children = true},
    {.option = "schema", .list = "schemas"},
    {.option = "exclude-schema", .list = "excludeSchemas"},
    {.option = "extension", .list = "extensions"},
    {.option = "exclude-extension", .list = "excludeExtensions"},
};

static void add_flag(PostgresScope *scope, const char *option) {
    scope->no_data |= text_equal(option, "schema-only") || text_equal(option, "no-data");
    scope->data_only |= text_equal(option, "data-only") || text_equal(option, "no-schema");
    scope->no_unlogged_data |= text_equal(option, "no-unlogged-table-data");
    scope->no_large_objects |= text_equal(option, "no-large-objects") || text_equal(option, "no-blobs");
    scope->no_grants |= text_equal(option, "no-privileges") || text_equal(option, "no-acl");
    scope->no_comments |= text_equal(option, "no-comments");
    scope->no_policies |= text_equal(option, "no-policies");
    scope->no_publications |= text_equal(option, "no-publications");
    scope->no_subscriptions |= text_equal(option, "no-subscriptions");
    scope->row_security |= text_equal(option, "enable-row-security");
    scope->foreign_data |= text_equal(option, "include-foreign-data");
}

static void add_option(PostgresScope *scope, const char *option, const char *value) {
    for (size_t i = 0; i < LENGTH(PATTERN_OPTIONS); i++)
        if (text_equal(option, PATTERN_OPTIONS[i].option))
            *VECTOR_ADD(&scope->patterns) = (PostgresPattern){.list = text_copy(PATTERN_OPTIONS[i].list),
                                                              .text = text_copy(text_or_empty(value)),
                                                              .children = PATTERN_OPTIONS[i].children};
    add_flag(scope, option);
}

// Each line is "include KIND PATTERN" or "exclude KIND PATTERN", which stands for one option.
static Error *add_filter_file(PostgresScope *scope, const char *path) {
    auto_buffer Buffer text = {0};
    TRY(error_context(text_file_read(path, MIB, &text), "the --filter of extraArgs"));
    auto_strings Strings lines = strings_split(buffer_text(&text), "\r\n");
    VECTOR_EACH(line, &lines) {
        char verb[16] = "", kind[40] = "";
        int used = 0;
        if (sscanf(*line, " %15s %39s %n", verb, kind, &used) != 2 || *verb == '#') continue;
        char *pattern = *line + used, *end = pattern;
        for (bool quoted = false; *end && (quoted || *end != '#'); end++) quoted ^= *end == '"';
        *end = '\0';
        auto_free char *option = text_format("%s%s", tolower((uint8_t)*verb) == 'e' ? "exclude-" : "", kind);
        for (char *at = option; *at; at++) *at = *at == '_' ? '-' : (char)tolower((uint8_t)*at);
        add_option(scope, text_equal(option, "foreign-data") ? "include-foreign-data" : option, text_trim(pattern));
    }
    return NULL;
}

bool scope_selects_by_name(const PostgresScope *scope) {
    VECTOR_EACH(pattern, &scope->patterns) {
        if (text_equal(pattern->list, "tables") || text_equal(pattern->list, "schemas") ||
            text_equal(pattern->list, "extensions"))
            return true;
    }
    return false;
}

static void add_sections(PostgresScope *scope, const PostgresArguments *options) {
    auto_strings Strings sections = {0};
    VECTOR_EACH(option, options) {
        if (text_equal(option->name, "section")) strings_add(&sections, option->value);
    }
    if (!sections.count) return;
    if (!strings_contain(&sections, "pre-data")) RECORD_SET(scope, data_only, true);
    if (!strings_contain(&sections, "data")) RECORD_SET(scope, no_data, true);
    if (!strings_contain(&sections, "post-data")) RECORD_SET(scope, no_indexes, true);
}

static Error *add_server_state(PGconn *connection, PostgresScope *scope) {
    auto_free char *path = NULL;
    auto_free char *standby = NULL;
    TRY(sql_value(connection, "RESET search_path; SELECT pg_catalog.to_json(pg_catalog.current_schemas(false))", NULL,
                  &path));
    TRY(sql_value(connection, "SET search_path = pg_catalog; SELECT pg_is_in_recovery()", NULL, &standby));
    auto_json Json *schemas = json_parse(path);
    RECORD_SET(scope, search_path, json_strings(schemas));
    if (text_equal(standby, "t")) RECORD_SET(scope, no_unlogged_data, true);
    return NULL;
}

Error *scope_from_source(const PostgresSource *spec, PGconn *connection, PostgresScope *scope) {
    CLEANUP(postgres_arguments_free) PostgresArguments options = {0};
    postgres_scope_assign(scope, &(PostgresScope){.present = true, .has_patterns = true});
    TRY(postgres_arguments_parse(spec, &options));
    bool is_cluster = spec->format == POSTGRES_FORMAT_CLUSTER;
    VECTOR_EACH(pattern, &spec->exclude_tables) {
        add_option(scope, "exclude-table", *pattern);
    }
    VECTOR_EACH(pattern, &spec->exclude_table_data) {
        add_option(scope, "exclude-table-data", *pattern);
    }
    VECTOR_EACH(option, &options) {
        add_option(scope, option->name, option->value);
        if (text_equal(option->name, "filter") && !is_cluster) TRY(add_filter_file(scope, option->value));
    }
    add_sections(scope, &options);
    // An archive names the owners whatever it is told.
    if (postgres_arguments_have(&options, "no-owner") && (is_cluster || spec->format == POSTGRES_FORMAT_PLAIN))
        RECORD_SET(scope, no_owners, true);
    bool asks_for_large_objects =
        postgres_arguments_have(&options, "large-objects") || postgres_arguments_have(&options, "blobs");
    if (scope->no_data || (scope_selects_by_name(scope) && !asks_for_large_objects))
        RECORD_SET(scope, no_large_objects, true);
    return connection ? add_server_state(connection, scope) : NULL;
}

bool scope_is_partial(const PostgresScope *scope) {
    VECTOR_EACH(pattern, &scope->patterns) {
        if (!text_equal(pattern->list, "excludeTableData")) return true;
    }
    return false;
}

// pg_dump's patterns are psql's: folded to lower case outside quotes, with * and ?, and a dot after the schema.
static void add_expressions(PostgresPattern *pattern) {
    auto_buffer Buffer expression = {0};
    bool quoted = false;
    for (const char *at = text_or_empty(pattern->text); *at; at++) {
        if (*at == '"' && !(quoted && at[1] == '"' && at++)) {
            quoted = !quoted;
        } else if (!quoted && *at == '.') {
            auto_free char *schema = text_format("^(%s)$", buffer_text(&expression));
            text_set(&pattern->schema_expression, schema);
            buffer_free(&expression);
        } else if (!quoted && strchr("*?", *at)) {
            buffer_add(&expression, *at == '*' ? ".*" : ".");
        } else {
            bool special = *at == '$' || (quoted && strchr("|*+?()[]{}.^\\", *at));
            buffer_format(&expression, "%s%c", special ? "\\" : "", quoted ? *at : tolower((uint8_t)*at));
        }
    }
    auto_free char *name = text_format("^(%s)$", buffer_text(&expression));
    text_set(&pattern->name_expression, name);
}

// Another login has another search path, so a table's pattern gets its schemas spelt out.
static void add_inclusion(const PostgresScope *scope, const PostgresPattern *pattern, const char *option,
                          Strings *argv) {
    CLEANUP(postgres_pattern_free) PostgresPattern expanded = postgres_pattern_copy(pattern);
    add_expressions(&expanded);
    if (!text_equal(pattern->list, "tables") || expanded.schema_expression) {
        strings_take(argv, text_format("--%s=%s", option, text_or_empty(pattern->text)));
        return;
    }
    VECTOR_EACH(schema, &scope->search_path) {
        auto_free char *quoted = sql_identifier(*schema);
        strings_take(argv, text_format("--%s=%s.%s", option, quoted, text_or_empty(pattern->text)));
    }
}

void scope_add_inclusions(const PostgresScope *scope, Strings *argv) {
    VECTOR_EACH(pattern, &scope->patterns) {
        if (text_starts_with(text_or_empty(pattern->list), "excludeTable")) continue;
        for (size_t i = 0; i < LENGTH(PATTERN_OPTIONS); i++)
            if (text_equal(pattern->list, PATTERN_OPTIONS[i].list) && pattern->children == PATTERN_OPTIONS[i].children)
                add_inclusion(scope, pattern, PATTERN_OPTIONS[i].option, argv);
    }
    if (scope->no_data) strings_add(argv, "--schema-only");
    if (scope->data_only) strings_add(argv, "--data-only");
    if (!scope->no_data) strings_add(argv, scope->no_large_objects ? "-B" : "-b");
}

// Catalogs that have just been filled have no statistics, and a nested loop over them would take quadratic time. With
// every name in quotes, none depends on what a version takes for a keyword.
static const char BEFORE_QUERY[] = "SET enable_nestloop = off; SET work_mem = '64MB'; SET quote_all_identifiers = on; "
                                   "SELECT set_config(name, 'off', false) FROM pg_settings WHERE name = 'jit'";
static const char AFTER_QUERY[] = "RESET enable_nestloop; RESET work_mem; RESET quote_all_identifiers";

Json *scope_as_parameter(const PostgresScope *scope) {
    CLEANUP(postgres_scope_free) PostgresScope expanded = postgres_scope_copy(scope);
    VECTOR_EACH(pattern, &expanded.patterns) {
        add_expressions(pattern);
    }
    return postgres_scope_write(&expanded);
}

static Error *run_query(PGconn *connection, const Json *question, const char *query, PGresult **rows, RowVisitor visit,
                        void *context) {
    auto_free char *parameter = json_print(question);
    auto_free char *sql = text_format("%s%s", SQL_SCOPE, query);
    TRY(sql_run(connection, BEFORE_QUERY, NULL, NULL));
    TRY(visit ? sql_each(connection, sql, parameter, visit, context) : sql_run(connection, sql, parameter, rows));
    return sql_run(connection, AFTER_QUERY, NULL, NULL);
}

Error *scope_query_with(PGconn *connection, const Json *question, const char *query, PGresult **rows) {
    return run_query(connection, question, query, rows, NULL, NULL);
}

Error *scope_query(PGconn *connection, const PostgresScope *scope, const char *query, PGresult **rows) {
    auto_json Json *question = scope_as_parameter(scope);
    return scope_query_with(connection, question, query, rows);
}

Error *scope_query_each(PGconn *connection, const PostgresScope *scope, const char *query, RowVisitor visit,
                        void *context) {
    auto_json Json *question = scope_as_parameter(scope);
    return run_query(connection, question, query, NULL, visit, context);
}

Error *scope_query_json(PGconn *connection, const PostgresScope *scope, const char *query, Json **value) {
    auto_rows PGresult *rows = NULL;
    TRY(scope_query(connection, scope, query, &rows));
    *value = PQntuples(rows) == 1 ? json_parse_trusted(PQgetvalue(rows, 0, 0)) : NULL;
    return *value ? NULL : error_new(REASON_QUERY_FAILED, "the server's answer is not readable");
}
