#include "job-runner/source/postgres/scope.h"

#include "common/base/text_file.h"
#include "common/spec/postgres_arguments.h"

#include <ctype.h>

extern const char SQL_SCOPE[];

static const struct {
    const char *option, *list;
    bool children;
} PATTERN_OPTIONS[] = {
    {"table", "tables", false},
    {"table-and-children", "tables", true},
    {"exclude-table", "excludeTables", false},
    {"exclude-table-and-children", "excludeTables", true},
    {"exclude-table-data", "excludeTableData", false},
    {"exclude-table-data-and-children", "excludeTableData", true},
    {"schema", "schemas", false},
    {"exclude-schema", "excludeSchemas", false},
    {"extension", "extensions", false},
    {"exclude-extension", "excludeExtensions", false},
};

static const char *const FLAG_OPTIONS[][2] = {
    {"schema-only", "noData"},
    {"no-data", "noData"},
    {"data-only", "dataOnly"},
    {"no-schema", "dataOnly"},
    {"no-unlogged-table-data", "noUnloggedData"},
    {"no-large-objects", "noLargeObjects"},
    {"no-blobs", "noLargeObjects"},
    {"no-privileges", "noGrants"},
    {"no-acl", "noGrants"},
    {"no-comments", "noComments"},
    {"no-policies", "noPolicies"},
    {"no-publications", "noPublications"},
    {"no-subscriptions", "noSubscriptions"},
    {"enable-row-security", "rowSecurity"},
    {"include-foreign-data", "foreignData"},
};

static void add_option(Json *scope, const char *option, const char *value) {
    for (size_t i = 0; i < LENGTH(PATTERN_OPTIONS); i++)
        if (text_equal(option, PATTERN_OPTIONS[i].option))
            json_append(json_get(scope, "patterns"),
                        json_build("{'list':%s,'text':%s,'children':%j}", PATTERN_OPTIONS[i].list, value,
                                   PATTERN_OPTIONS[i].children ? cJSON_CreateTrue() : NULL));
    for (size_t i = 0; i < LENGTH(FLAG_OPTIONS); i++)
        if (text_equal(option, FLAG_OPTIONS[i][0])) json_set_flag(scope, FLAG_OPTIONS[i][1], true);
}

// Each line is "include KIND PATTERN" or "exclude KIND PATTERN", which stands for one option.
static Error *add_filter_file(Json *scope, const char *path) {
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

bool scope_selects_by_name(const Json *scope) {
    const Json *patterns = json_get(scope, "patterns");
    return json_find(patterns, "list", "tables") || json_find(patterns, "list", "schemas") ||
           json_find(patterns, "list", "extensions");
}

static void add_sections(Json *scope, const Json *options) {
    auto_strings Strings sections = {0};
    JSON_EACH(option, options) {
        if (json_is(option, "name", "section")) strings_add(&sections, json_text(option, "value"));
    }
    if (!sections.count) return;
    if (!strings_contain(&sections, "pre-data")) json_set_flag(scope, "dataOnly", true);
    if (!strings_contain(&sections, "data")) json_set_flag(scope, "noData", true);
    if (!strings_contain(&sections, "post-data")) json_set_flag(scope, "noIndexes", true);
}

static Error *add_server_state(PGconn *connection, Json *scope) {
    auto_free char *path = NULL;
    auto_free char *standby = NULL;
    TRY(sql_value(connection, "RESET search_path; SELECT pg_catalog.to_json(pg_catalog.current_schemas(false))", NULL,
                  &path));
    TRY(sql_value(connection, "SET search_path = pg_catalog; SELECT pg_is_in_recovery()", NULL, &standby));
    json_set(scope, "searchPath", json_parse(path));
    if (text_equal(standby, "t")) json_set_flag(scope, "noUnloggedData", true);
    return NULL;
}

Error *scope_from_config(const Json *config, PGconn *connection, Json **scope) {
    auto_json Json *options = NULL;
    auto_json Json *made = json_build("{'patterns':[]}");
    TRY(postgres_arguments_parse(config, &options));
    bool is_cluster = json_is(config, "format", "cluster");
    JSON_EACH(pattern, json_get(config, "excludeTables")) {
        add_option(made, "exclude-table", json_text(pattern, ""));
    }
    JSON_EACH(pattern, json_get(config, "excludeTableData")) {
        add_option(made, "exclude-table-data", json_text(pattern, ""));
    }
    JSON_EACH(option, options) {
        add_option(made, json_text(option, "name"), json_text(option, "value"));
        if (json_is(option, "name", "filter") && !is_cluster) TRY(add_filter_file(made, json_text(option, "value")));
    }
    add_sections(made, options);
    // An archive names the owners whatever it is told.
    if (json_find(options, "name", "no-owner") && (is_cluster || json_is(config, "format", "plain")))
        json_set_flag(made, "noOwners", true);
    bool asks_for_large_objects = json_find(options, "name", "large-objects") || json_find(options, "name", "blobs");
    if (json_flag(made, "noData") || (scope_selects_by_name(made) && !asks_for_large_objects))
        json_set_flag(made, "noLargeObjects", true);
    if (connection) TRY(add_server_state(connection, made));
    *scope = TAKE(made);
    return NULL;
}

bool scope_is_partial(const Json *scope) {
    JSON_EACH(pattern, json_get(scope, "patterns")) {
        if (!json_is(pattern, "list", "excludeTableData")) return true;
    }
    return false;
}

// pg_dump's patterns are psql's: folded to lower case outside quotes, with * and ?, and a dot after the schema.
static void add_expressions(Json *pattern) {
    auto_buffer Buffer expression = {0};
    bool quoted = false;
    for (const char *at = json_text(pattern, "text"); *at; at++) {
        if (*at == '"' && !(quoted && at[1] == '"' && at++)) {
            quoted = !quoted;
        } else if (!quoted && *at == '.') {
            auto_free char *schema = text_format("^(%s)$", buffer_text(&expression));
            json_set_string(pattern, "schemaExpression", schema);
            buffer_free(&expression);
        } else if (!quoted && strchr("*?", *at)) {
            buffer_add(&expression, *at == '*' ? ".*" : ".");
        } else {
            bool special = *at == '$' || (quoted && strchr("|*+?()[]{}.^\\", *at));
            buffer_format(&expression, "%s%c", special ? "\\" : "", quoted ? *at : tolower((uint8_t)*at));
        }
    }
    auto_free char *name = text_format("^(%s)$", buffer_text(&expression));
    json_set_string(pattern, "nameExpression", name);
}

// Another login has another search path, so a table's pattern gets its schemas spelt out.
static void add_inclusion(const Json *scope, const Json *pattern, const char *option, Strings *argv) {
    auto_json Json *expanded = json_copy(pattern);
    add_expressions(expanded);
    if (!json_is(pattern, "list", "tables") || json_get(expanded, "schemaExpression")) {
        strings_take(argv, text_format("--%s=%s", option, json_text(pattern, "text")));
        return;
    }
    JSON_EACH(schema, json_get(scope, "searchPath")) {
        auto_free char *quoted = sql_identifier(json_text(schema, ""));
        strings_take(argv, text_format("--%s=%s.%s", option, quoted, json_text(pattern, "text")));
    }
}

void scope_add_inclusions(const Json *scope, Strings *argv) {
    JSON_EACH(pattern, json_get(scope, "patterns")) {
        if (text_starts_with(json_text(pattern, "list"), "excludeTable")) continue;
        for (size_t i = 0; i < LENGTH(PATTERN_OPTIONS); i++)
            if (json_is(pattern, "list", PATTERN_OPTIONS[i].list) &&
                json_flag(pattern, "children") == PATTERN_OPTIONS[i].children)
                add_inclusion(scope, pattern, PATTERN_OPTIONS[i].option, argv);
    }
    if (json_flag(scope, "noData")) strings_add(argv, "--schema-only");
    if (json_flag(scope, "dataOnly")) strings_add(argv, "--data-only");
    if (!json_flag(scope, "noData")) strings_add(argv, json_flag(scope, "noLargeObjects") ? "-B" : "-b");
}

// Catalogs that have just been filled have no statistics, and a nested loop over them would take quadratic time. With
// every name in quotes, none depends on what a version takes for a keyword.
static const char BEFORE_QUERY[] = "SET enable_nestloop = off; SET work_mem = '64MB'; SET quote_all_identifiers = on; "
                                   "SELECT set_config(name, 'off', false) FROM pg_settings WHERE name = 'jit'";
static const char AFTER_QUERY[] = "RESET enable_nestloop; RESET work_mem; RESET quote_all_identifiers";

static Error *run_query(PGconn *connection, const Json *scope, const char *query, PGresult **rows, RowVisitor visit,
                        void *context) {
    auto_json Json *expanded = json_copy(scope);
    JSON_EACH(pattern, json_get(expanded, "patterns")) {
        if (cJSON_IsObject(pattern)) add_expressions(pattern);
    }
    auto_free char *parameter = json_print(expanded);
    auto_free char *sql = text_format("%s%s", SQL_SCOPE, query);
    TRY(sql_run(connection, BEFORE_QUERY, NULL, NULL));
    TRY(visit ? sql_each(connection, sql, parameter, visit, context) : sql_run(connection, sql, parameter, rows));
    return sql_run(connection, AFTER_QUERY, NULL, NULL);
}

Error *scope_query(PGconn *connection, const Json *scope, const char *query, PGresult **rows) {
    return run_query(connection, scope, query, rows, NULL, NULL);
}

Error *scope_query_each(PGconn *connection, const Json *scope, const char *query, RowVisitor visit, void *context) {
    return run_query(connection, scope, query, NULL, visit, context);
}

Error *scope_query_json(PGconn *connection, const Json *scope, const char *query, Json **value) {
    auto_rows PGresult *rows = NULL;
    TRY(scope_query(connection, scope, query, &rows));
    *value = PQntuples(rows) == 1 ? json_parse_trusted(PQgetvalue(rows, 0, 0)) : NULL;
    return *value ? NULL : error_new(ERROR_TRANSIENT, "QueryFailed", "the server's answer is not readable");
}
