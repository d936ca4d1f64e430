#include "job-runner/source/mysql/catalog.h"

#include "common/base/encoding.h"

#include <stdio.h>

enum { TABLES_AT_ONCE = 200 };

static Label label_of(const char *text) {
    Label label;
    snprintf(label.text, sizeof label.text, "%s", text);
    return label;
}

static Error *add_table(void *objects, const Row *row) {
    const char *type = row->cells[1];
    ObjectKind kind = text_equal(type, "VIEW") ? KIND_VIEW : text_equal(type, "SEQUENCE") ? KIND_SEQUENCE : KIND_TABLE;
    Object *table = objects_add(objects, kind, row->cells[0]);
    table->versioned = text_equal(type, "SYSTEM VERSIONED");
    if (kind != KIND_VIEW) text_replace(&table->engine, text_copy(row->cells[2]));
    table->counter = larger(1, strtoll(row->cells[3], NULL, 10));
    table->written = label_of(row->cells[4]);
    table->just_written = text_equal(row->cells[5], "1");
    return NULL;
}

static Error *ask_sequence(void *objects, size_t step, Buffer *script) {
    const Object *object = ((Objects *)objects)->list.items[step];
    auto_free char *name = mysql_identifier(object->name);
    if (object->kind == KIND_SEQUENCE)
        buffer_format(script, "SELECT next_not_cached_value, cycle_option FROM %s;", name);
    return NULL;
}

static Error *note_sequence(void *objects, const Row *row) {
    Object *sequence = ((Objects *)objects)->list.items[row->step];
    sequence->counter = strtoll(row->cells[0], NULL, 10);
    sequence->cycles = text_equal(row->cells[1], "1");
    return NULL;
}

Error *catalog_read_tables(Place place, Objects *objects) {
    TRY(mysql_each_row(place.server, place.database,
                       "SELECT table_name, table_type, engine, auto_increment, update_time, update_time >= NOW() FROM "
                       "information_schema.tables WHERE table_type <> 'TEMPORARY' AND " TABLE_IS_HERE,
                       (RowHandler){add_table, objects}));
    return mysql_run_steps(
        place.server, place.database,
        &(Steps){.count = objects->list.count, .write = ask_sequence, .on_row = note_sequence, .context = objects});
}

static char *account_of(const char *definer) {
    const char *at = strrchr(definer, '@');
    if (!at) return NULL;
    auto_free char *user = text_slice(definer, (size_t)(at - definer));
    return mysql_account(user, at[1] ? at + 1 : NULL);
}

static Error *add_program(void *objects, const Row *row) {
    ObjectKind kind = kind_named(row->cells[0]);
    if (kind == KIND_COUNT) return NULL;
    Object *program = objects_add(objects, kind, row->cells[1]);
    text_replace(&program->definer, account_of(row->cells[2]));
    program->ends_itself = kind == KIND_EVENT && text_equal(row->cells[3], "1");
    if (kind != KIND_TRIGGER) return NULL;
    text_replace(&program->table, text_copy(row->cells[3]));
    Object *table = objects_find(objects, KIND_TABLE, program->table);
    if (table) table->has_triggers = true;
    return NULL;
}

Error *catalog_read_programs(Place place, Objects *objects) {
    static const char SQL[] =
        "SELECT routine_type, routine_name, definer FROM information_schema.routines WHERE " ROUTINE_IS_HERE ";\n"
        "SELECT 'trigger', trigger_name, definer, event_object_table FROM information_schema.triggers "
        "WHERE " TRIGGER_IS_HERE ";\n"
        "SELECT 'event', event_name, definer, event_type = 'ONE TIME' OR ends IS NOT NULL "
        "FROM information_schema.events WHERE " EVENT_IS_HERE ";\n"
        "/*!90200 SELECT 'library', library_name FROM information_schema.libraries WHERE " LIBRARY_IS_HERE " */;\n";
    return mysql_each_row(place.server, place.database, SQL, (RowHandler){add_program, objects});
}

typedef struct {
    Objects *objects;
    bool of_tables_too;
} Definitions;

static Error *ask_definition(void *context, size_t step, Buffer *script) {
    const Definitions *wanted = context;
    const Object *object = wanted->objects->list.items[step];
    auto_free char *name = mysql_identifier(object->name);
    if (object->fate != FATE_KEPT && (wanted->of_tables_too || !kind_is_stored(object->kind)))
        buffer_format(script, "SHOW CREATE %s %s;", kind_word(object->kind), name);
    return NULL;
}

static Error *note_definition(void *context, const Row *row) {
    Object *object = ((Definitions *)context)->objects->list.items[row->step];
    bool has_mode = object->kind > KIND_VIEW;
    const char *sql_mode = has_mode ? row->cells[1] : NULL,
               *text = row->cells[1 + has_mode + (object->kind == KIND_EVENT)];
    auto_statement Statement statement = {0};
    auto_error Error *unreadable = statement_parse(text, strlen(text), sql_mode, &statement);
    auto_subject Subject subject = subject_of(&statement);
    if (unreadable || subject.verb != VERB_CREATE) return NULL;
    object->definition = subject_digest(&statement, &subject, sql_mode);
    text_replace(&object->definer, TAKE(subject.definer));
    return NULL;
}

Error *catalog_read_definitions(Place place, Objects *objects, bool of_tables_too) {
    return mysql_run_steps(place.server, place.database,
                           &(Steps){.count = objects->list.count,
                                    .write = ask_definition,
                                    .on_row = note_definition,
                                    .context = &(Definitions){objects, of_tables_too}});
}

static bool is_among(const char *word, const char *words) {
    auto_free char *spaced = text_format(" %s ", word);
    return strstr(words, spaced);
}

// Each value as a dump keeps it. Long ones are hashed alone, since no string can be longer than max_allowed_packet.
static void add_to_row(Object *table, const char *column, const char *type) {
    auto_free char *name = mysql_identifier(column);
    Buffer *sql = &table->row_expression;
    if (is_among(type, " float double "))
        buffer_format(sql, ",QUOTE(IF(%s=0,'0',CAST(%s AS CHAR)))", name, name);
    else if (text_equal(type, "json"))
        buffer_format(sql, ",QUOTE(SHA2(CAST(IF(@reparse,CAST(CAST(%s AS CHAR) AS JSON),%s) AS CHAR),256))", name,
                      name);
    else if (text_ends_with(type, "blob") || text_ends_with(type, "text") || text_contains(type, "geom") ||
             text_ends_with(type, "polygon") || text_ends_with(type, "linestring") || text_ends_with(type, "point"))
        buffer_format(sql, ",QUOTE(SHA2(%s,256))", name);
    else
        buffer_format(sql, ",QUOTE(HEX(CAST(%s AS BINARY)))", name);
    table->has_timestamp |= text_equal(type, "timestamp");
}

static Error *add_part(void *objects, const Row *row) {
    Object *table = objects_find(objects, KIND_TABLE, row->cells[1]);
    if (!table || table->kind != KIND_TABLE || table->fate == FATE_KEPT) return NULL;
    bool is_column = text_equal(row->cells[0], "column");
    auto_free char *part = text_format("%s\t%s\t%s\t%s", row->cells[2], row->cells[3], row->cells[4], row->cells[5]);
    *(is_column ? &table->columns_digest : &table->indexes_digest) += stable_hash(part);
    // A generated column follows from the others, and from digits of a FLOAT that no dump has.
    bool generated = text_contains(row->cells[6], "VIRTUAL") || text_contains(row->cells[6], "STORED");
    if (is_column && !generated) add_to_row(table, row->cells[2], row->cells[3]);
    return NULL;
}

Error *catalog_read_structure(Place place, Objects *objects) {
    static const char SQL[] =
        "SELECT 'column', table_name, column_name, data_type, ordinal_position, is_nullable, extra FROM "
        "information_schema.columns WHERE " TABLE_IS_HERE " ORDER BY ordinal_position;\n"
        "SELECT 'index', table_name, index_name, non_unique, seq_in_index, column_name FROM "
        "information_schema.statistics WHERE " TABLE_IS_HERE;
    return mysql_each_row(place.server, place.database, SQL, (RowHandler){add_part, objects});
}

static Error *note_digest(void *context, const Row *row) {
    const TableList *tables = context;
    size_t index = strtoul(row->cells[0], NULL, 10);
    if (index >= tables->count) return NULL;
    tables->items[index]->rows = label_of(row->cells[1]);
    tables->items[index]->content = label_of(row->cells[2]);
    return NULL;
}

Error *catalog_digest_rows(Session *session, const TableList *tables, bool history) {
    for (size_t next = 0; next < tables->count;) {
        auto_buffer Buffer script = {0};
        buffer_add(&script, "SAVEPOINT between_tables;\n");
        for (size_t end = next + TABLES_AT_ONCE; next < tables->count && next < end; next++) {
            const Object *table = tables->items[next];
            auto_free char *name = mysql_identifier(table->name);
            // The rollback lets go of the table's metadata lock, as the dump tools do.
            buffer_format(
                &script,
                "SELECT %zu, COUNT(*), COALESCE(SUM(CAST(CONV(LEFT(SHA2(CONCAT_WS(',',''%s),256),16),16,10) AS "
                "UNSIGNED)), 0) FROM %s%s;\nROLLBACK TO between_tables;\n",
                next, buffer_text(&table->row_expression), name,
                history && table->versioned ? " FOR SYSTEM_TIME ALL" : "");
        }
        TRY(session_run(session, script.data, (RowHandler){note_digest, (void *)tables}));
    }
    return NULL;
}

static void add_if_known(Fingerprint *fingerprint, const char *aspect, const char *title, const Label *value) {
    fingerprint_add(fingerprint, (EntryName){.aspect = aspect, .object = title}, *value->text ? value->text : NULL);
}

void catalog_describe_table(Fingerprint *fingerprint, const char *title, const Object *table) {
    fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_COUNTER, .object = title}, table->counter);
    if (!object_holds_rows(table)) return;
    fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_COLUMNS, .object = title},
                           (int64_t)table->columns_digest);
    fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_INDEXES, .object = title},
                           (int64_t)table->indexes_digest);
    add_if_known(fingerprint, ASPECT_ROWS, title, &table->rows);
    add_if_known(fingerprint, ASPECT_CONTENT, title, &table->content);
}

void catalog_describe_definition(Fingerprint *fingerprint, const Object *object) {
    auto_free char *title = object_title(object);
    add_if_known(fingerprint, ASPECT_DEFINITION, title, &object->definition);
    if (!kind_is_stored(object->kind))
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_OWNER, .object = title},
                        object->definer            ? object->definer
                        : *object->definition.text ? ""
                                                   : NULL);
}
