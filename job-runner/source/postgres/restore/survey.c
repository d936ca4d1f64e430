// Reads a dump of pg_dumpall for its plan: {roles: [name], databases: {name: facts}}.
#include "job-runner/source/postgres/restore/database.h"

#include "job-runner/source/postgres/script.h"

typedef struct {
    Json *survey;
    Json *current; // the facts of the database that the dump is in
} Surveying;

static Json *facts_of(Surveying *self, const char *name) {
    Json *facts = json_ensure_object(json_ensure_object(self->survey, "databases"), name);
    json_ensure_array(facts, "extensions");
    return facts;
}

static void read_creation(Json *facts, const Statement *statement) {
    static const char *const OPTIONS[][2] = {
        {"ENCODING =", "encoding"},  {"LOCALE =", "collate"},        {"LOCALE =", "ctype"},
        {"LC_COLLATE =", "collate"}, {"LC_CTYPE =", "ctype"},        {"ICU_LOCALE =", "icuLocale"},
        {"ICU_RULES =", "icuRules"}, {"TABLESPACE =", "tablespace"}, {"BUILTIN_LOCALE =", "builtinLocale"}};
    for (size_t i = 0; i < LENGTH(OPTIONS); i++) {
        size_t position = pg_statement_find(statement, OPTIONS[i][0]);
        auto_free char *value = pg_statement_value(statement, position);
        if (position) json_set_string(facts, OPTIONS[i][1], value);
    }
    json_set_flag(facts, "hasProperties", true);
}

static Error *take_statement(void *context, const Statement *statement) {
    Surveying *self = context;
    auto_free char *name = pg_statement_value(statement, 2);
    if (pg_statement_is(statement, "CREATE ROLE")) {
        json_append_string(json_ensure_array(self->survey, "roles"), name);
    } else if (pg_statement_is(statement, "CREATE DATABASE")) {
        read_creation(facts_of(self, name), statement);
    } else if (pg_statement_is(statement, "ALTER DATABASE * OWNER TO")) {
        auto_free char *owner = pg_statement_value(statement, 5);
        json_set_string(facts_of(self, name), "owner", owner);
    } else if (self->current && pg_statement_is(statement, "CREATE EXTENSION IF NOT EXISTS")) {
        auto_free char *extension = pg_statement_value(statement, 5);
        json_append_string(json_get(self->current, "extensions"), extension);
    } else if (self->current && pg_statement_is(statement, "CREATE|ALTER|COPY")) {
        json_set_integer(self->current, "locks", json_integer(self->current, "locks") + 1);
        json_set_flag(self->current, "hasObjects", true);
    }
    return NULL;
}

static Error *take_connect(void *context, const char *database) {
    ((Surveying *)context)->current = facts_of(context, database);
    return NULL;
}

Sink *server_survey_sink(Json *survey) {
    static const ScriptHandler HANDLER = {.statement = take_statement, .connect = take_connect, .release = free};
    Surveying *self = NEW(Surveying);
    self->survey = survey;
    return script_sink(&HANDLER, self);
}
