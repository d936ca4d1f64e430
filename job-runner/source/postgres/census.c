#include "job-runner/source/postgres/census.h"

// pg_dump leaves out the tables of extensions, and a standby cannot read unlogged ones, which it dumps as empty.
// The order is by bytes, so that it is the same on every server.
static const char TABLES[] =
    "SELECT format('%I.%I', n.nspname, x.relname), x.relpersistence = 'u' AND pg_is_in_recovery() "
    "FROM" USER_RELATIONS "WHERE x.relkind = 'r' ORDER BY n.nspname, x.relname";

Error *census_take(PGconn *connection, Json **census) {
    auto_rows PGresult *tables = NULL;
    TRY(sql_run(connection, "SET quote_all_identifiers = on", NULL, NULL));
    TRY(sql_run(connection, TABLES, NULL, &tables));
    auto_json Json *counts = json_object();
    for (int i = 0; i < PQntuples(tables); i++) {
        auto_free char *sql = text_format("SELECT count(*) FROM ONLY %s", PQgetvalue(tables, i, 0));
        auto_free char *count = NULL;
        if (*PQgetvalue(tables, i, 1) != 't') TRY(sql_value(connection, sql, NULL, &count));
        cJSON_AddNumberToObject(counts, PQgetvalue(tables, i, 0), count ? strtod(count, NULL) : 0);
    }
    *census = TAKE(counts);
    return sql_run(connection, "RESET quote_all_identifiers", NULL, NULL);
}

int64_t census_rows(const Json *census) {
    int64_t rows = 0;
    JSON_EACH(table, census) {
        rows += json_integer(table, "");
    }
    return rows;
}

#define MISMATCH(...)                                                                                              \
    FAIL(ERROR_CORRUPT, "VerificationFailed", "The dump does not hold what the database held. Do not rely on it.", \
         __VA_ARGS__)

Error *census_compare(const Json *source, const Json *restored) {
    const Json *copy = json_first(restored);
    JSON_EACH(table, source) {
        if (!copy || (!text_equal(copy->string, table->string) && !json_member(restored, table->string)))
            return MISMATCH("table %s is missing after the restore", table->string);
        if (!text_equal(copy->string, table->string)) break;
        if (copy->valuedouble != table->valuedouble)
            return MISMATCH("table %s has %.0f rows after the restore, but had %.0f", table->string, copy->valuedouble,
                            table->valuedouble);
        copy = copy->next;
    }
    return copy ? MISMATCH("table %s is there after the restore, but was not in the source", copy->string) : NULL;
}
