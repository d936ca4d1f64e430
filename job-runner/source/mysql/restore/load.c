// Loads the dump's tables under their staging names, and reads back what was loaded.
#include "job-runner/source/mysql/restore/restore.h"

enum { SCRIPT_BLOCK = 256 << 10 };

typedef struct {
    Sink script; // gathers small statements for the client
    Restore *restore;
    Process *client;
    Buffer unsent;
    int64_t settings_sent;
    char *collation; // of the database, while the dump has changed it
} Load;

static Error *explain(const Load *self, Error *error) {
    if (!error_is(error, REASON_RESTORE_FAILED)) return error;
    error = with_true_names(self->restore, mysql_explain(error));
    return mysql_scratch_explain(
        self->restore, mysql_is_refusal(error) ? error_recast(error, ERROR_PERMANENT, REASON_RESTORE_FAILED) : error);
}

static Error *send_script(Load *self) {
    Error *error = process_write(self->client, self->unsent.data, self->unsent.length);
    self->unsent.length = 0;
    return explain(self, error);
}

static Error *write_script(Sink *sink, const uint8_t *data, size_t length) {
    Load *self = (Load *)sink;
    buffer_append(&self->unsent, data, length);
    return self->unsent.length < SCRIPT_BLOCK ? NULL : send_script(self);
}

static Error *say(Load *self, const char *text) {
    return sink_write(&self->script, text, strlen(text));
}

// The tools put a pair of these statements around a program that is older than its database's collation.
static void follow_collation(Load *self, const Statement *statement) {
    size_t at = statement_find(statement, 2, "COLLATE");
    at += 1 + token_is(statement, at + 1, "=");
    char *collation = at < statement->tokens.count ? token_value(statement, at) : NULL;
    // Another tool's dump says in no other way which collation the database had last.
    if (self->collation && collation && !self->restore->options.collation)
        self->restore->options.collation = text_copy(collation);
    text_replace(&self->collation, self->collation ? NULL : TAKE(collation));
    free(collation);
}

static Error *keep_program(Load *self, const Statement *statement, const DumpPosition *position, Object *object) {
    auto_json Json *settings = json_copy(position->settings.values);
    json_set_string(settings, "databaseCollation", self->collation);
    return programs_keep(self->restore, statement, settings, object);
}

static Error *on_statement(void *context, Statement *statement, const Subject *subject, DumpPosition *position) {
    Load *self = context;
    Restore *restore = self->restore;
    if (!contents_include(&restore->dump, subject, position)) return NULL;
    if (subject->verb == VERB_ALTER_DATABASE) follow_collation(self, statement);
    Object *object =
        subject->verb >= VERB_CREATE ? objects_find(&restore->dump.objects, subject->kind, subject->name) : NULL;
    if (!object || subject->verb == VERB_DROP) return NULL;
    if (!kind_is_stored(object->kind))
        return subject->verb == VERB_CREATE && subject->kind == object->kind
                   ? keep_program(self, statement, position, object)
                   : NULL;
    if (object->fate == FATE_SKIPPED || (subject->verb == VERB_CREATE && subject->kind != object->kind)) return NULL;
    if (self->settings_sent != position->settings.changes) {
        auto_free char *settings = settings_print(position->settings.values, restore->dialect);
        TRY(say(self, settings));
        self->settings_sent = position->settings.changes;
    }
    rewrite_table(restore, statement, subject, object);
    auto_free char *text = statement_print(statement);
    if (subject->verb == VERB_INSERT) {
        rows_begin(&position->rows, text, statement->no_backslash_escapes, &self->script);
        return NULL;
    }
    TRY(say(self, text));
    return say(self, "\n;\n");
}

static Error *finish_load(void *context) {
    Load *self = context;
    TRY(send_script(self));
    TRY(explain(self, process_wait(self->client)));
    return programs_try(self->restore);
}

static void load_free(void *context) {
    Load *self = context;
    process_free(self->client);
    buffer_free(&self->unsent);
    free(self->collation);
    free(self);
}

static Error *make_room(Restore *self) {
    TRY(mysql_lock(self));
    auto_strings Strings databases = {0};
    auto_objects Objects leftovers = {0};
    TRY(mysql_find_leftovers(self, &databases, &leftovers));
    if (databases.count || leftovers.list.count)
        return FAIL(REASON_TARGET_IN_USE, "Restore again.", "another restore into \"%s\" was interrupted just now",
                    self->task->name);
    self->staged = true;
    if (self->exists && !self->own_databases) return NULL;
    auto_free char *name = mysql_identifier(staging_database(self));
    auto_free char *clauses = database_clauses(self, true);
    auto_free char *sql = text_format("CREATE DATABASE %s%s", name, clauses);
    TRY(mysql_change(self, sql));
    self->created_target = !self->own_databases;
    return NULL;
}

Error *mysql_open_load(RestoreTask *task, Sink **sink) {
    Restore *restore = task->state;
    TRY(make_room(restore));
    Load *self = NEW(Load);
    *self = (Load){.script.write = write_script, .restore = restore, .settings_sent = -1};
    auto_sink Sink *tail = action_sink(finish_load, load_free, self);
    auto_strings Strings argv = mysql_client_command(&restore->server, staging_database(restore));
    TRY(process_start(&(ProcessOptions){.argv = &argv,
                                        .environment = &restore->server.environment,
                                        .failure_reason = REASON_RESTORE_FAILED,
                                        .feed = true},
                      &self->client));
    auto_free char *settings = mysql_session_settings(&restore->server);
    TRY(say(self, settings));
    TRY(say(self, buffer_text(&restore->opening)));
    *sink = dump_reader_sink((DumpHandler){.on_statement = on_statement, .context = self}, TAKE(tail));
    return NULL;
}

static Error *digest_staged(const Restore *self, Objects *staged) {
    Place place = {&self->server, staging_database(self)};
    TRY(catalog_read_tables(place, staged));
    TRY(catalog_read_structure(place, staged));
    CLEANUP(session_close_at) Session *session = NULL;
    TRY(session_open(place.server, place.database, &session));
    TRY(session_run(session, "START TRANSACTION READ ONLY;", (RowHandler){0}));
    TableList tables = {0};
    OBJECTS_EACH(object, &self->dump.objects) {
        auto_free char *name = staged_name(self, object->name);
        Object *table = object->kind == KIND_TABLE ? objects_find(staged, KIND_TABLE, name) : NULL;
        // The server shows no engine for a MERGE table until its parts have their names.
        if (table && object->engine) text_replace(&table->engine, text_copy(object->engine));
        if (table && object_holds_rows(table)) *VECTOR_ADD(&tables) = table;
    }
    Error *error = catalog_digest_rows(session, &tables, self->scope.limits.history);
    free(tables.items);
    return error;
}

// A definition counts as the dump has it, once the server has taken it. How the server would print it after a round
// trip is not how it printed it before.
Error *mysql_fingerprint(RestoreTask *task, Fingerprint *loaded) {
    const Restore *self = task->state;
    auto_objects Objects staged = {.fold_table_names = self->live.fold_table_names};
    TRY(digest_staged(self, &staged));
    OBJECTS_EACH(object, &self->dump.objects) {
        auto_free char *name = staged_name(self, object->name);
        auto_free char *title = object_title(object);
        const Object *table = kind_is_stored(object->kind) ? objects_find(&staged, KIND_TABLE, name) : NULL;
        if (table || !kind_is_stored(object->kind)) catalog_describe_definition(loaded, object);
        if (table) catalog_describe_table(loaded, title, table);
    }
    grants_describe(loaded, contents_details(&self->dump).grants);
    return NULL;
}
