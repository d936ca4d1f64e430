#include "job-runner/source/census.h"

#define MISMATCH(...)                                                                                              \
    FAIL(ERROR_CORRUPT, "VerificationFailed", "The dump does not hold what the database held. Do not rely on it.", \
         __VA_ARGS__)
#define ANY_OTHER_TABLE "" // no table has this name

static int64_t total_rows(const Json *census) {
    int64_t rows = 0;
    JSON_EACH(table, census) {
        rows += json_integer(table, "");
    }
    return rows;
}

void census_adopt(Item *item, Json *census) {
    cJSON_Delete(item->census);
    item->census = census;
    bool exact = true;
    JSON_EACH(table, census) {
        exact &= cJSON_IsNumber(table);
    }
    json_set(item->facts, "tables", exact ? cJSON_CreateNumber((double)json_count(census)) : NULL);
    json_set(item->facts, "rows", exact ? cJSON_CreateNumber((double)total_rows(census)) : NULL);
}

void census_discount(Json *census, bool rows_changed, bool tables_changed) {
    if (tables_changed) json_set_flag(census, ANY_OTHER_TABLE, false);
    JSON_EACH(table, rows_changed || tables_changed ? census : NULL) {
        table->type = tables_changed ? cJSON_False : cJSON_NULL;
    }
}

static Error *compare(const Json *source, const Json *restored) {
    size_t found = 0;
    const Json *expected_next = json_first(restored);
    JSON_EACH(table, source) {
        // Both are in the same order as a rule, which spares a search for each of very many tables.
        const Json *copy = expected_next && text_equal(expected_next->string, table->string)
                               ? expected_next
                               : json_member(restored, table->string);
        if (!copy && !cJSON_IsFalse(table)) return MISMATCH("table %s is missing after the restore", table->string);
        if (!copy) continue;
        if (cJSON_IsNumber(table) && copy->valuedouble != table->valuedouble)
            return MISMATCH("table %s has %.0f rows after the restore, but had %.0f", table->string, copy->valuedouble,
                            table->valuedouble);
        expected_next = copy->next;
        found++;
    }
    JSON_EACH(copy, found == json_count(restored) || json_member(source, ANY_OTHER_TABLE) ? NULL : restored) {
        if (!json_member(source, copy->string))
            return MISMATCH("table %s is there after the restore, but was not in the source", copy->string);
    }
    return NULL;
}

static Error *compare_totals(const Rehearsal *rehearsal) {
    const Json *facts = json_get(rehearsal->artifact, "facts");
    if (!json_get(facts, "rows") ||
        (json_integer(facts, "rows") == rehearsal->rows && json_integer(facts, "tables") == rehearsal->tables))
        return NULL;
    return MISMATCH("%lld tables and %lld rows were restored, but the source had %lld and %lld",
                    (long long)rehearsal->tables, (long long)rehearsal->rows, (long long)json_integer(facts, "tables"),
                    (long long)json_integer(facts, "rows"));
}

static Error *run_check(const char *sql, Error *(*ask)(void *context, const char *sql, char **value), void *context) {
    static const char HINT[] =
        "The restored data failed your own check: look at the source database, or correct the check.";
    auto_free char *value = NULL;
    Error *error = ask(context, sql, &value);
    if (error)
        return error_is(error, "QueryFailed") ? error_advise(error_recast(error, ERROR_PERMANENT, "CheckFailed"), HINT)
                                              : error;
    if (!value)
        return FAIL(ERROR_PERMANENT, "CheckFailed", "Write it like SELECT count(*) > 0 FROM orders.",
                    "it must return one boolean value");
    return text_equal(value, "t") || text_equal(value, "1")
               ? NULL
               : FAIL(ERROR_PERMANENT, "CheckFailed", HINT, "it did not return true");
}

Error *census_judge(Rehearsal *rehearsal, const Json *restored,
                    Error *(*ask)(void *context, const char *sql, char **value), void *context) {
    rehearsal->tables = (int64_t)json_count(restored);
    rehearsal->rows = total_rows(restored);
    TRY(rehearsal->census ? compare(rehearsal->census, restored) : compare_totals(rehearsal));
    JSON_EACH(check, ask ? rehearsal->checks : NULL) {
        if (ask && (!json_get(check, "database") || json_is(check, "database", json_text(rehearsal->artifact, "name"))))
            TRY(error_context(run_check(json_text(check, "sql"), ask, context), "check \"%s\"",
                              json_text(check, "name")));
    }
    return NULL;
}
