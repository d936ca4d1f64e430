#include "job-runner/source/mysql/observation.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"

// MySQL parses the text of a JSON value into something that may print differently, as 1.50 does.
#define BEGIN_SNAPSHOT                                                             \
    "SET @reparse = 1; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ;\n" \
    "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY;"

static Error *add_counter(void *context, const Row *row) {
    static const char *const DEFINING[] = {"Com_create", "Com_alter", "Com_drop", "Com_rename"};
    Activity *activity = context;
    bool defines = false;
    for (size_t i = 0; i < LENGTH(DEFINING); i++) defines |= text_starts_with(row->cells[0], DEFINING[i]);
    *(defines ? &activity->definitions : &activity->writes) += strtoll(row->cells[1], NULL, 10);
    return NULL;
}

// MySQL's Handler counters also move for the internal tables of a query, such as ours.
static Error *read_activity(const MySql *server, Activity *activity) {
    auto_free char *sql = text_format("SHOW GLOBAL STATUS WHERE variable_name REGEXP "
                                      "'^Com_(create|alter|drop|rename|insert|replace|update|delete|load|"
                                      "truncate|commit|xa_commit)|^%s$' AND variable_name NOT LIKE '%%temporary%%'",
                                      mysql_is_mariadb(server) ? "Handler_(write|update|delete)"
                                                               : "Innodb_rows_(inserted|updated|deleted)");
    return mysql_each_row(server, NULL, sql, (RowHandler){add_counter, activity});
}

Error *observation_read_activity(Observation *self) {
    return read_activity(self->place.server, &self->at_start);
}

static bool any_just_written(const Objects *tables) {
    OBJECTS_EACH(table, tables) {
        if (table->just_written) return true;
    }
    return false;
}

Error *observation_start(Observation *self) {
    if (!self->wants_fingerprint) return NULL;
    TRY(catalog_read_definitions(self->place, self->objects, true));
    TRY(catalog_read_structure(self->place, self->objects));
    TRY(session_open(self->place.server, self->place.database, &self->early));
    TRY(session_open(self->place.server, self->place.database, &self->late));
    // The time of a table's last write is kept in seconds, so a second write within the same one would not show.
    for (int attempt = 0; attempt == 0 || (attempt == 1 && any_just_written(&self->before)); attempt++) {
        if (attempt) TRY(cancel_sleep(1));
        objects_free(&self->before);
        self->before_snapshot = (Activity){0};
        TRY(read_activity(self->place.server, &self->before_snapshot));
        TRY(catalog_read_tables(self->place, &self->before));
    }
    return session_run(self->early, BEGIN_SNAPSHOT, (RowHandler){0});
}

Error *observation_dump_began(Observation *self) {
    if (!self->wants_fingerprint || self->dump_began) return NULL;
    self->dump_began = true;
    TRY(session_run(self->late, BEGIN_SNAPSHOT, (RowHandler){0}));
    TRY(catalog_read_tables(self->place, &self->after));
    return read_activity(self->place.server, &self->after_snapshot);
}

void observation_free(Observation *self) {
    session_close(TAKE(self->early));
    session_close(TAKE(self->late));
    objects_free(&self->before);
    objects_free(&self->after);
}

static bool is_in_snapshot(const Observation *self, const Object *table) {
    return text_equal(table->engine, "InnoDB") && !self->scope->limits.no_snapshot;
}

static bool was_unwritten(const Observation *self, const Object *table, const Objects *later) {
    const Object *before = objects_find(&self->before, KIND_TABLE, table->name),
                 *after = objects_find(later, KIND_TABLE, table->name);
    return before && after && !before->just_written && text_equal(before->written.text, after->written.text);
}

static bool has_rows_to_compare(const Observation *self, const Object *table) {
    return table->fate != FATE_KEPT && object_holds_rows(table) && !scope_leaves_rows_out(self->scope, table) &&
           !self->scope->limits.some_rows;
}

// A table that is altered or dropped meanwhile ends the session. It and those after it stay without a digest.
static Error *digest_rows(const Observation *self, Session *session, const TableList *tables,
                          Fingerprint *fingerprint) {
    auto_error Error *error = catalog_digest_rows(session, tables, self->scope->limits.history);
    if (!mysql_is_refusal(error)) return TAKE(error);
    fingerprint_note_omission(fingerprint, "the rows of some tables, which could not be read: %s", error->message);
    return NULL;
}

typedef struct {
    TableList steady, again; // `again` are the steady ones' namesakes among `after`, for a second reading
    Objects at_end;
    Activity activity;
} Reading;

static void reading_free(Reading *reading) {
    free(reading->steady.items);
    free(reading->again.items);
    objects_free(&reading->at_end);
}

// MariaDB dates a write by the start of its transaction. So on a busy server, the two snapshots must also agree.
static Error *read_rows(Observation *self, Reading *reading, Fingerprint *fingerprint) {
    bool busy = self->before_snapshot.writes != self->after_snapshot.writes;
    OBJECTS_EACH(table, self->objects) {
        if (!has_rows_to_compare(self, table) || !was_unwritten(self, table, &self->after)) continue;
        if (busy && !is_in_snapshot(self, table)) continue;
        *VECTOR_ADD(&reading->steady) = table;
        if (!busy) continue;
        Object *namesake = *VECTOR_ADD(&reading->again) = objects_find(&self->after, KIND_TABLE, table->name);
        buffer_add(&namesake->row_expression, buffer_text(&table->row_expression));
    }
    TRY(digest_rows(self, self->early, &reading->steady, fingerprint));
    TRY(digest_rows(self, self->late, &reading->again, fingerprint));
    TRY(catalog_read_tables(self->place, &reading->at_end));
    TRY(read_activity(self->place.server, &reading->activity));
    for (size_t i = 0; i < reading->steady.count; i++) {
        Object *table = reading->steady.items[i];
        bool holds = is_in_snapshot(self, table)
                         ? !busy || text_equal(table->content.text, reading->again.items[i]->content.text)
                         : reading->activity.writes == self->before_snapshot.writes &&
                               was_unwritten(self, table, &reading->at_end);
        if (!holds) table->rows = table->content = (Label){""};
    }
    return NULL;
}

// A table's counter may come back higher, which does no harm.
static void describe_counter(const Observation *self, const Object *table, const Objects *at_end, const char *title,
                             Fingerprint *fingerprint) {
    const Object *last = objects_find(at_end, KIND_TABLE, table->name);
    EntryName name = {.aspect = ASPECT_COUNTER, .object = title};
    if (!last || (table->cycles && last->counter != table->counter) || scope_leaves_rows_out(self->scope, table) ||
        self->scope->limits.other_words ||
        (table->kind == KIND_TABLE && !text_equal(table->engine, "InnoDB") && !*table->rows.text))
        fingerprint_add(fingerprint, name, NULL);
    else if (table->kind == KIND_SEQUENCE)
        fingerprint_add_range(fingerprint, name, table->counter, last->counter);
    else
        fingerprint_add_range(fingerprint, name, smaller(table->counter, last->counter), INT64_MAX);
}

static void note_names(Fingerprint *fingerprint, const Strings *names, const char *before, const char *after) {
    auto_free char *summary = names_summary(names);
    if (names->count) fingerprint_note_omission(fingerprint, "%s%s%s", before, summary, after);
}

static void describe_objects(const Observation *self, const Objects *at_end, Fingerprint *fingerprint) {
    auto_strings Strings written = {0};
    auto_strings Strings unshown = {0};
    OBJECTS_EACH(object, self->objects) {
        if (object->fate == FATE_KEPT) continue;
        auto_free char *title = object_title(object);
        if (!*object->definition.text) strings_add(&unshown, title);
        catalog_describe_definition(fingerprint, object);
        if (object->kind == KIND_VIEW && self->scope->limits.no_view_definers) {
            fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_OWNER, .object = title}, NULL);
            fingerprint_note_omission(fingerprint, "the definers of views, which --compatible leaves out");
        }
        if (!kind_is_stored(object->kind)) continue;
        if (has_rows_to_compare(self, object) && !*object->rows.text) strings_add(&written, object->name);
        if (object->has_timestamp && self->scope->limits.local_time) object->content = (Label){""};
        catalog_describe_table(fingerprint, title, object);
        describe_counter(self, object, at_end, title, fingerprint);
    }
    note_names(fingerprint, &written, "the rows of ", ", which may have been written to while the dump began or ran");
    note_names(fingerprint, &unshown, "the definition of ", ", which the server did not show");
}

static void note_scope(const DumpScope *scope, Fingerprint *fingerprint) {
    static const char *const STRUCTURE[] = {ASPECT_DEFINITION, ASPECT_COLUMNS, ASPECT_INDEXES};
    if (scope->limits.some_rows) fingerprint_note_omission(fingerprint, "the rows, of which --where takes a part");
    if (scope->limits.local_time)
        fingerprint_note_omission(fingerprint,
                                  "the values in tables with a TIMESTAMP, which --skip-tz-utc ties to a time zone");
    if (scope->limits.other_words) {
        fingerprint_note_omission(fingerprint, "the definitions, which extraArgs have the tool write in another way");
        for (size_t i = 0; i < LENGTH(STRUCTURE); i++)
            fingerprint_exempt(fingerprint, (EntryName){.aspect = STRUCTURE[i]});
    }
    if (scope->limits.other_source) {
        fingerprint_note_omission(fingerprint,
                                  "anything, since extraArgs point the tool at another server, login or time");
        fingerprint_exempt(fingerprint, (EntryName){0});
    }
}

static void exempt_object(Fingerprint *fingerprint, const Object *object, Strings *titles) {
    char *title = object_title(object);
    if (fingerprint) fingerprint_exempt(fingerprint, (EntryName){.object = title});
    strings_take(titles, title);
}

// Where the server and the dump disagree, a statement that ran meanwhile may be the cause. If none did, the tool is.
static void compare_lists(const Observation *self, const Objects *dumped, bool redefined, Fingerprint *fingerprint) {
    auto_strings Strings changed = {0};
    auto_strings Strings missing = {0};
    OBJECTS_EACH(object, self->objects) {
        const Object *copy = objects_find(dumped, object->kind, object->name);
        bool same = copy && text_equal(copy->definition.text, object->definition.text) &&
                    text_equal(copy->definer, object->definer);
        if (object->fate == FATE_KEPT || same) continue;
        if (redefined || object->ends_itself)
            exempt_object(fingerprint, object, &changed);
        else if (!copy)
            strings_take(&missing, object_title(object));
    }
    OBJECTS_EACH(copy, dumped) {
        const Object *object = objects_find(self->objects, copy->kind, copy->name);
        if (object ? object->fate == FATE_KEPT || (redefined && object->kind != copy->kind) : redefined)
            exempt_object(fingerprint, copy, &changed);
    }
    auto_free char *names = names_summary(&missing);
    if (missing.count && !self->scope->limits.other_source)
        progress_warn("the dump of \"%s\" lacks what the server has: %s", self->place.database, names);
    if (fingerprint)
        note_names(fingerprint, &changed, "", ", which changed during the dump or which the user sees only in part");
}

Error *observation_finish(Observation *self, const Objects *dumped, Fingerprint **result) {
    auto_fingerprint Fingerprint *fingerprint = self->wants_fingerprint ? fingerprint_new() : NULL;
    CLEANUP(reading_free) Reading reading = {0};
    TRY(observation_dump_began(self));
    TRY(fingerprint ? read_rows(self, &reading, fingerprint) : read_activity(self->place.server, &reading.activity));
    if (dumped) compare_lists(self, dumped, reading.activity.definitions != self->at_start.definitions, fingerprint);
    if (!fingerprint) return NULL;
    describe_objects(self, &reading.at_end, fingerprint);
    note_scope(self->scope, fingerprint);
    *result = TAKE(fingerprint);
    return NULL;
}
