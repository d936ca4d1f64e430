// Reads a dump of pg_dumpall for its plan: {roles: [name], databases: {name: facts}}.
#include "job-runner/source/postgres/restore/database.h"

#include "job-runner/source/postgres/script.h"

typedef struct {
    PostgresFacts *survey;
    size_t current; // the place of the database that the dump is in, from 1; 0 before the first
} Surveying;

static PostgresFacts *facts_of(Surveying *self, const char *name) {
    PostgresFacts *facts = &database_facts_ensure(&self->survey->database_facts, text_or_empty(name))->facts.postgres;
    facts->has_extensions = true;
    return facts;
}

static void read_option(const Statement *statement, const char *option, char **value) {
    size_t position = pg_statement_find(statement, option);
    if (position) text_replace(value, pg_statement_value(statement, position));
}

static void read_creation(PostgresFacts *facts, const Statement *statement) {
    PostgresLocale *locale = &facts->locale;
    read_option(statement, "ENCODING =", &locale->encoding);
    read_option(statement, "LOCALE =", &locale->collate);
    read_option(statement, "LOCALE =", &locale->ctype);
    read_option(statement, "LC_COLLATE =", &locale->collate);
    read_option(statement, "LC_CTYPE =", &locale->ctype);
    read_option(statement, "ICU_LOCALE =", &locale->icu_locale);
    read_option(statement, "ICU_RULES =", &locale->icu_rules);
    read_option(statement, "BUILTIN_LOCALE =", &locale->builtin_locale);
    read_option(statement, "TABLESPACE =", &facts->tablespace);
    facts->has_properties = true;
}

static Error *take_statement(void *context, const Statement *statement) {
    Surveying *self = context;
    PostgresFacts *current =
        self->current ? &self->survey->database_facts.items[self->current - 1].facts.postgres : NULL;
    auto_free char *name = pg_statement_value(statement, 2);
    if (pg_statement_is(statement, "CREATE ROLE")) {
        strings_add(&self->survey->roles, name);
    } else if (pg_statement_is(statement, "CREATE DATABASE")) {
        read_creation(facts_of(self, name), statement);
    } else if (pg_statement_is(statement, "ALTER DATABASE * OWNER TO")) {
        text_replace(&facts_of(self, name)->owner, pg_statement_value(statement, 5));
    } else if (current && pg_statement_is(statement, "CREATE EXTENSION IF NOT EXISTS")) {
        strings_take(&current->extensions, pg_statement_value(statement, 5));
    } else if (current && pg_statement_is(statement, "CREATE|ALTER|COPY")) {
        RECORD_SET(current, locks, current->locks + 1);
        current->has_objects = true;
    }
    return NULL;
}

static Error *take_connect(void *context, const char *database) {
    Surveying *self = context;
    facts_of(self, database);
    const PostgresDatabase *entered = database_facts_ensure(&self->survey->database_facts, database);
    self->current = (size_t)(entered - self->survey->database_facts.items) + 1;
    return NULL;
}

Sink *server_survey_sink(PostgresFacts *survey) {
    static const ScriptHandler HANDLER = {.statement = take_statement, .connect = take_connect, .release = free};
    Surveying *self = NEW(Surveying);
    self->survey = survey;
    return script_sink(&HANDLER, self);
}

PostgresDatabaseList databases_of_server_dump(const RestoreTask *task) {
    PostgresDatabaseList databases = postgres_database_list_copy(&task->surveyed_facts.postgres.database_facts);
    VECTOR_EACH(database, &databases) {
        VECTOR_EACH(recorded, &task->artifact->facts.postgres.database_facts) {
            if (text_equal(recorded->name, database->name)) artifact_facts_merge(&database->facts, &recorded->facts);
        }
    }
    return databases;
}
