#include "job-runner/source/mysql/contents.h"

#include <stdio.h>

enum { NEEDS_LIMIT = 200, OTHER_DATABASES_LIMIT = 100, OBJECT_LIMIT = 200000 };

DumpContents contents_new(const char *name) {
    return (DumpContents){.name = name, .about = json_object()};
}

void contents_free(DumpContents *contents) {
    objects_free(&contents->objects);
    cJSON_Delete(TAKE(contents->about));
}

const char *contents_database(const DumpContents *contents) {
    return json_get(contents->about, "database") ? json_text(contents->about, "database") : contents->name;
}

// MariaDB keeps a trigger as it was written, so its qualifier may be a name that the database no longer has.
static const char *database_of(const Subject *subject, const DumpPosition *position) {
    if (subject->verb == VERB_USE || subject->verb == VERB_CREATE_DATABASE) return subject->name;
    return subject->database && subject->kind != KIND_TRIGGER ? subject->database : position->database;
}

bool contents_include(const DumpContents *contents, const Subject *subject, const DumpPosition *position) {
    const char *database = database_of(subject, position);
    return !database || text_equal(database, contents_database(contents));
}

static void pass_over(DumpContents *contents, const char *database) {
    Json *others = json_ensure_array(contents->about, "otherDatabases");
    if (json_count(others) < OTHER_DATABASES_LIMIT && !json_find(others, "", database))
        json_append_string(others, database);
}

// The dump's first database is taken, until the one with the artifact's name comes.
static void meet_database(DumpContents *contents, const char *database) {
    if (contents->objects.list.count) {
        if (text_equal(database, contents_database(contents))) return;
        bool is_wanted = text_equal(database, contents->name);
        pass_over(contents, is_wanted ? contents_database(contents) : database);
        if (!is_wanted) return;
        objects_free(&contents->objects);
        JSON_COPY(contents->about, NULL, "needs", "options", "largestValue");
    } else if (json_is(contents->about, "database", contents->name) && json_get(contents->about, "options")) {
        if (!text_equal(database, contents->name)) pass_over(contents, database);
        return;
    }
    json_set_string(contents->about, "database", database);
}

static void need(DumpContents *contents, const char *variable, const char *value) {
    Json *values = json_ensure_object(json_ensure_object(contents->about, "needs"), variable);
    if (value && json_count(values) < NEEDS_LIMIT && !json_member(values, value)) json_set_flag(values, value, true);
}

static char *value_after(const Statement *statement, size_t at) {
    return token_value(statement, at + 1 + token_is(statement, at + 1, "="));
}

static char *option_value(const Statement *statement, size_t from, const char *words) {
    size_t at = statement_find(statement, from, words);
    return at < statement->tokens.count ? value_after(statement, at) : NULL;
}

static void examine_table(DumpContents *contents, const Statement *statement, Object *table) {
    for (size_t at = 0; at < statement->tokens.count; at++) {
        auto_free char *collation = token_is(statement, at, "COLLATE") ? value_after(statement, at) : NULL;
        if (collation) need(contents, "collation_connection", collation);
        if (token_is(statement, at, "REFERENCES")) json_set_flag(contents->about, "hasForeignKeys", true);
        if (token_is(statement, at, "DIRECTORY")) json_set_flag(contents->about, "hasDirectories", true);
    }
    if (token_is(statement, 0, "CREATE")) text_replace(&table->engine, option_value(statement, 0, "ENGINE"));
    need(contents, "default_storage_engine", table->engine);
}

static bool declares_itself_safe(const Statement *statement) {
    size_t body = statement_find(statement, 0, "BEGIN");
    for (size_t at = 1; at < body; at++)
        if (token_is(statement, at, "DETERMINISTIC")
                ? !token_is(statement, at - 1, "NOT")
                : token_is(statement, at, "NO READS") && token_is(statement, at + 1, "SQL"))
            return true;
    return false;
}

static void examine_program(DumpContents *contents, const Statement *statement, const Json *values, Object *object) {
    object->undeclared = object->kind == KIND_FUNCTION && !declares_itself_safe(statement);
    need(contents, "collation_connection", json_string(values, "collation_connection"));
    need(contents, "sql_mode", json_string(values, "sql_mode"));
    if (object->kind == KIND_EVENT) need(contents, "time_zone", json_string(values, "time_zone"));
}

static Error *add_object(DumpContents *contents, const Statement *statement, const Subject *subject,
                         const Json *values) {
    if (contents->objects.list.count >= OBJECT_LIMIT)
        return error_new(REASON_UNSUPPORTED_DUMP, "it holds more than %d objects", OBJECT_LIMIT);
    // A view comes twice: as a stand-in with its columns, and at the end as itself.
    Object *object = objects_add(&contents->objects, subject->kind, subject->name);
    object->dropped = false;
    object->definition =
        subject_digest(statement, subject, subject->kind > KIND_VIEW ? json_string(values, "sql_mode") : NULL);
    text_replace(&object->definer, subject->definer ? text_copy(subject->definer) : NULL);
    text_replace(&object->table, subject->table ? text_copy(subject->table) : NULL);
    if (kind_is_stored(object->kind))
        examine_table(contents, statement, object);
    else
        examine_program(contents, statement, values, object);
    return NULL;
}

static Error *unsupported(const Statement *statement, const char *why) {
    auto_free char *start = text_shorten(statement_print_part(statement, 0, 3), 60);
    return error_new(REASON_UNSUPPORTED_DUMP, "the statement \"%s ...\" %s", start, why);
}

static void note_options(DumpContents *contents, const Statement *statement, const Subject *subject) {
    auto_free char *character_set = option_value(statement, subject->name_at.to, "SET CHARSET");
    auto_free char *collation = option_value(statement, subject->name_at.to, "COLLATE");
    json_set(contents->about, "options", json_build("{'characterSet':%s,'collation':%s}", character_set, collation));
}

static Error *on_statement(void *context, Statement *statement, const Subject *subject, DumpPosition *position) {
    DumpContents *contents = context;
    const char *database = database_of(subject, position);
    if (database) meet_database(contents, database);
    contents->inserting = NULL;
    if (subject->verb == VERB_SERVER_WIDE) json_set_flag(contents->about, "changesServer", true);
    if (!contents_include(contents, subject, position)) return NULL;
    if (subject->verb == VERB_UNKNOWN)
        return unsupported(statement, "is not one that a dump needs, and could act outside the target");
    if (subject->verb == VERB_CREATE_DATABASE) note_options(contents, statement, subject);
    if (subject->verb == VERB_CREATE) return add_object(contents, statement, subject, position->settings.values);
    if (subject->verb < VERB_CREATE) return NULL;
    Object *object = objects_find(&contents->objects, subject->kind, subject->name);
    if (subject->verb == VERB_DROP) {
        if (object && object->kind == subject->kind) object->dropped = true;
        return NULL;
    }
    if (!object || !kind_is_stored(object->kind))
        return unsupported(statement, "is about a table that the dump does not create");
    if (subject->verb == VERB_CHANGE) examine_table(contents, statement, object);
    object->has_rows |= subject->verb == VERB_INSERT;
    contents->inserting = object;
    return NULL;
}

static Error *on_rows_end(void *context, const RowCopier *rows) {
    DumpContents *contents = context;
    if (contents->inserting && rows->largest_value > json_integer(contents->about, "largestValue.size"))
        json_set(contents->about, "largestValue",
                 json_build("{'size':%i,'table':%s}", rows->largest_value, contents->inserting->name));
    return NULL;
}

static void on_comment(void *context, const char *line) {
    static const char LABEL[] = "    Database: ";
    DumpContents *contents = context;
    if (contents->objects.list.count) return;
    if (text_starts_with(line, NOTES_MARK)) json_set(contents->about, "notes", json_parse(line + strlen(NOTES_MARK)));
    const char *label = text_starts_with(line, "-- Host: ") ? strstr(line, LABEL) : NULL;
    auto_free char *database = label ? text_trim(text_copy(label + strlen(LABEL))) : NULL;
    // The tools cut a name there at a line break.
    if (database && *database && !strchr(contents->name, '\n')) json_set_string(contents->about, "database", database);
}

Sink *contents_sink(DumpContents *contents, Sink *next) {
    DumpHandler handler = {
        .on_statement = on_statement, .on_rows_end = on_rows_end, .on_comment = on_comment, .context = contents};
    return dump_reader_sink(handler, next);
}

void contents_store(const DumpContents *contents, Json *into) {
    auto_buffer Buffer lines = {0};
    OBJECTS_EACH(object, &contents->objects) {
        auto_json Json *entry = json_build(
            "{'kind':%i,'name':%s,'definer':%s,'engine':%s,'table':%s,'definition':%s,'undeclared':%i,'rows':%i}",
            (int64_t)object->kind, object->name, object->definer, object->engine, object->table,
            object->definition.text, (int64_t)object->undeclared, (int64_t)object->has_rows);
        auto_free char *line = json_print(entry);
        if (!object->dropped) buffer_format(&lines, "%s\n", line);
    }
    json_set_string(into, "objects", buffer_text(&lines));
    json_set(into, "about", json_copy(contents->about));
}

static char *copy_member(const Json *entry, const char *key) {
    return json_get(entry, key) ? text_copy(json_text(entry, key)) : NULL;
}

DumpContents contents_recall(const char *name, const Json *stored, bool fold_table_names) {
    DumpContents contents = {
        .name = name, .objects.fold_table_names = fold_table_names, .about = json_copy(json_get(stored, "about"))};
    auto_strings Strings lines = strings_split(json_text(stored, "objects"), "\n");
    VECTOR_EACH(line, &lines) {
        auto_json Json *entry = json_parse(*line);
        Object *object =
            objects_add(&contents.objects, (ObjectKind)json_integer(entry, "kind"), json_text(entry, "name"));
        text_replace(&object->definer, copy_member(entry, "definer"));
        text_replace(&object->engine, copy_member(entry, "engine"));
        text_replace(&object->table, copy_member(entry, "table"));
        snprintf(object->definition.text, sizeof object->definition.text, "%s", json_text(entry, "definition"));
        object->undeclared = json_integer(entry, "undeclared");
        object->has_rows = json_integer(entry, "rows");
    }
    return contents;
}

Strings contents_other_databases(const DumpContents *contents) {
    return json_strings(json_get(contents->about, "otherDatabases"));
}

bool contents_change_server(const DumpContents *contents) {
    return json_flag(contents->about, "changesServer");
}

bool contents_have_foreign_keys(const DumpContents *contents) {
    return json_flag(contents->about, "hasForeignKeys");
}

bool contents_have_directories(const DumpContents *contents) {
    return json_flag(contents->about, "hasDirectories");
}

const Json *contents_needs(const DumpContents *contents) {
    return json_get(contents->about, "needs");
}

const Json *contents_needed_engines(const DumpContents *contents) {
    return json_get(contents_needs(contents), "default_storage_engine");
}

const Json *contents_needed_time_zones(const DumpContents *contents) {
    return json_get(contents_needs(contents), "time_zone");
}

LargestValue contents_largest_value(const DumpContents *contents) {
    return (LargestValue){.size = json_integer(contents->about, "largestValue.size"),
                          .table = json_text(contents->about, "largestValue.table")};
}

DumpDetails contents_details(const DumpContents *contents) {
    const Json *notes = json_get(contents->about, "notes");
    return (DumpDetails){.has_notes = notes != NULL,
                         .scope = json_get(notes, "scope"),
                         .grants = json_get(notes, "grants"),
                         .character_set = json_string(contents->about, "options.characterSet"),
                         .collation = json_string(contents->about, "options.collation"),
                         .comment = json_string(notes, "comment"),
                         .encryption = json_string(notes, "encryption")};
}
