#include "job-runner/source/postgres/postgres.h"

#include "job-runner/source/census.h"

#include <ctype.h>

// pg_dump leaves out the tables of extensions, and a standby cannot read unlogged ones, which it dumps as empty.
// $1 holds the exclusions, as [schema pattern or null, table pattern, only the data].
static const char TABLES[] =
    "SELECT format('%I.%I', n.nspname, x.relname), "
    "  x.relpersistence = 'u' AND pg_is_in_recovery() OR m.data_only IS NOT NULL "
    "FROM" USER_RELATIONS ", LATERAL (SELECT bool_and((e ->> 2)::boolean) AS data_only "
    "  FROM json_array_elements($1::json) e WHERE x.relname ~ (e ->> 1) "
    "  AND coalesce(n.nspname ~ (e ->> 0), n.nspname = 'public' OR n.nspname = current_user)) m "
    "WHERE x.relkind = 'r' AND m.data_only IS NOT false ORDER BY n.nspname, x.relname";

// pg_dump's patterns are psql's: folded to lower case outside quotes, with * and ?, and a dot after the schema.
static Json *exclusion(const char *pattern, bool data_only) {
    auto_free char *schema = NULL;
    auto_buffer Buffer expression = {0};
    for (bool quoted = false; *pattern; pattern++) {
        if (*pattern == '"' && !(quoted && pattern[1] == '"' && pattern++)) {
            quoted = !quoted;
        } else if (!quoted && *pattern == '.') {
            text_replace(&schema, text_format("^(%s)$", buffer_text(&expression)));
            buffer_free(&expression);
        } else if (!quoted && strchr("*?", *pattern)) {
            buffer_add(&expression, *pattern == '*' ? ".*" : ".");
        } else {
            bool special = *pattern == '$' || (quoted && strchr("|*+?()[]{}.^\\", *pattern));
            buffer_format(&expression, "%s%c", special ? "\\" : "", quoted ? *pattern : tolower((uint8_t)*pattern));
        }
    }
    auto_free char *table = text_format("^(%s)$", buffer_text(&expression));
    return json_build("[%j,%s,%j]", schema ? cJSON_CreateString(schema) : cJSON_CreateNull(), table,
                      cJSON_CreateBool(data_only));
}

static bool selects_objects(const Json *extra_arguments) {
    static const char *const OPTIONS[] = {"-t",
                                          "-T",
                                          "-n",
                                          "-N",
                                          "-s",
                                          "--table",
                                          "--exclude",
                                          "--schema",
                                          "--section",
                                          "--filter",
                                          "--no-unlogged",
                                          "--no-data",
                                          "--enable-row"};
    JSON_EACH(argument, extra_arguments) {
        for (size_t i = 0; i < LENGTH(OPTIONS); i++)
            if (text_starts_with(argument->valuestring, OPTIONS[i])) return true;
    }
    return false;
}

Error *postgres_census(PGconn *connection, const Json *config, Json **census) {
    auto_json Json *exclusions = json_array();
    JSON_EACH(pattern, json_get(config, "excludeTables")) {
        json_append(exclusions, exclusion(pattern->valuestring, false));
    }
    JSON_EACH(pattern, json_get(config, "excludeTableData")) {
        json_append(exclusions, exclusion(pattern->valuestring, true));
    }
    auto_free char *parameter = json_print(exclusions);
    auto_rows PGresult *tables = NULL;
    // What counts as a keyword, and so gets quotes, differs between versions.
    TRY(sql_run(connection, "SET quote_all_identifiers = on", NULL, NULL));
    TRY(sql_run(connection, TABLES, parameter, &tables));
    bool unknowable = selects_objects(json_get(config, "extraArgs"));
    auto_json Json *counts = json_object();
    for (int i = 0; i < PQntuples(tables); i++) {
        auto_free char *sql = text_format("SELECT count(*) FROM ONLY %s", PQgetvalue(tables, i, 0));
        auto_free char *count = NULL;
        if (*PQgetvalue(tables, i, 1) != 't' && !unknowable) TRY(sql_value(connection, sql, NULL, &count));
        cJSON_AddNumberToObject(counts, PQgetvalue(tables, i, 0), count ? strtod(count, NULL) : 0);
    }
    census_discount(counts, false, unknowable);
    *census = TAKE(counts);
    return sql_run(connection, "RESET quote_all_identifiers", NULL, NULL);
}
