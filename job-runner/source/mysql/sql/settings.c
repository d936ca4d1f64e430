#include "job-runner/source/mysql/sql/settings.h"

#include "job-runner/source/mysql/sql/subject.h"

#include <ctype.h>

#define FOLLOWED "sql_mode time_zone character_set_client collation_connection system_versioning_insert_history"
#define PLAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_,+-:/"
enum { SAVED_LIMIT = 200, VALUE_LIMIT = 2000 };

DumpSettings settings_new(void) {
    return (DumpSettings){.values = json_object(), .saved = json_object()};
}

void settings_free(DumpSettings *settings) {
    cJSON_Delete(settings->values);
    cJSON_Delete(settings->saved);
}

static char *lower_value(const Statement *statement, size_t at) {
    char *value = token_value(statement, at);
    for (char *each = value; *each; each++) *each = (char)tolower((uint8_t)*each);
    return value;
}

// Moves to a variable's name, and gives the object that holds its value: NULL for one that is not followed.
static Json *find_variable(const DumpSettings *settings, const Statement *statement, size_t *at) {
    if (token_take(statement, at, "@") && !token_take(statement, at, "@")) return settings->saved;
    if (token_take(statement, at, "SESSION LOCAL")) token_take(statement, at, ".");
    return token_is(statement, *at, FOLLOWED) ? settings->values : NULL;
}

// NULL for the default, which also stands in for an expression. What it gives needs no escaping.
static char *evaluate(const DumpSettings *settings, const Statement *statement, size_t at, size_t end) {
    const Json *holder = token_is(statement, at, "@") ? find_variable(settings, statement, &at) : NULL;
    if (at + 1 != end || token_is(statement, at, "DEFAULT")) return NULL;
    auto_free char *value = holder ? lower_value(statement, at) : token_value(statement, at);
    if (holder) return json_member(holder, value) ? text_copy(json_text(json_member(holder, value), "")) : NULL;
    bool plain = !*value || (text_only(value, PLAIN_CHARACTERS) && strlen(value) < VALUE_LIMIT);
    return plain && !token_is(statement, at - 1, "@") ? TAKE(value) : NULL;
}

static void assign(DumpSettings *settings, Json *holder, const char *name, const char *value) {
    if (json_count(holder) >= SAVED_LIMIT || text_equal(json_string(json_member(holder, name), ""), value)) return;
    json_set_string(holder, name, value);
    settings->changes += holder == settings->values;
}

void settings_follow(DumpSettings *settings, const Statement *set) {
    for (size_t at = 1, end = 0; at < set->tokens.count; at = end + 1) {
        end = statement_find(set, at, ",");
        if (token_take(set, &at, "NAMES")) {
            auto_free char *names = evaluate(settings, set, at, at + 1);
            auto_free char *collation = evaluate(settings, set, at + 2, end);
            assign(settings, settings->values, "character_set_client", names);
            assign(settings, settings->values, "names", names);
            assign(settings, settings->values, "collation_connection", collation);
            continue;
        }
        Json *holder = find_variable(settings, set, &at);
        auto_free char *name = lower_value(set, at++);
        token_take(set, &at, ":");
        if (!holder || !token_take(set, &at, "=")) continue;
        auto_free char *value = evaluate(settings, set, at, end);
        assign(settings, holder, name, value);
    }
}

char *settings_sql_mode(const Json *values, Dialect dialect) {
    // Not strict, as the dump tools ask: a table may hold what strict mode would not let in.
    const char *mode = json_get(values, "sql_mode") ? json_text(values, "sql_mode") : "NO_AUTO_VALUE_ON_ZERO";
    return !dialect.mariadb && dialect.version >= 8000 ? sql_mode_without(mode, "NO_AUTO_CREATE_USER")
                                                       : text_copy(mode);
}

static void add_setting(Buffer *sql, const Json *values, const char *name) {
    if (json_get(values, name)) buffer_format(sql, ", %s = '%s'", name, json_text(values, name));
}

char *settings_print(const Json *values, Dialect dialect) {
    auto_free char *mode = settings_sql_mode(values, dialect);
    Buffer sql = {0};
    buffer_format(&sql, "SET NAMES '%s', sql_mode = '%s'",
                  *json_text(values, "names") ? json_text(values, "names") : "utf8mb4", mode);
    add_setting(&sql, values, "character_set_client");
    add_setting(&sql, values, "collation_connection");
    add_setting(&sql, values, "time_zone");
    if (!json_get(values, "time_zone")) buffer_add(&sql, ", time_zone = DEFAULT");
    if (dialect.mariadb && dialect.version >= 10011)
        buffer_format(&sql, ", system_versioning_insert_history = %d",
                      json_is(values, "system_versioning_insert_history", "1"));
    buffer_add(&sql, ";\n");
    return buffer_take(&sql);
}
