#include "job-runner/source/mysql/omissions.h"

#include "common/base/log.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/mysql/rights.h"

static void note_unseen(Place place, bool *left_out, const char *what, char *owned_grant) {
    auto_free char *grant = owned_grant;
    if (*left_out) return;
    *left_out = true;
    progress_warn("the user cannot see all %s of \"%s\", so the backup lacks any that it does not see; run: %s", what,
                  place.database, grant);
}

// A user with a right on the routines sees their names, and the dump fails if it may not read one.
static Error *sees_routines(Place place, const Rights *rights, bool *sees) {
    *sees = rights_allow_globally(rights, "SELECT") || rights_allow_globally(rights, "SHOW_ROUTINE") ||
            rights_allow(rights, "EXECUTE") || rights_allow(rights, "ALTER ROUTINE") ||
            rights_allow(rights, "CREATE ROUTINE") || rights_allow(rights, "SHOW CREATE ROUTINE");
    if (*sees) return NULL;
    auto_error Error *error = mysql_execute(place.server, NULL, "SELECT db FROM mysql.proc LIMIT 0");
    *sees = !error;
    return mysql_is_refusal(error) ? NULL : TAKE(error);
}

Error *omissions_add_unseen(Place place, DumpScope *scope) {
    auto_rights Rights rights = {0};
    TRY(rights_read(place, &rights));
    if (!rights_allow(&rights, "SELECT"))
        note_unseen(place, &scope->some_tables, "tables", rights_grant_statement(&rights, "SELECT", place.database));
    if (!rights_allow(&rights, "TRIGGER"))
        note_unseen(place, &scope->limits.no_triggers, "triggers",
                    rights_grant_statement(&rights, "TRIGGER", place.database));
    if (!rights_allow(&rights, "EVENT"))
        note_unseen(place, &scope->limits.no_events, "events",
                    rights_grant_statement(&rights, "EVENT", place.database));
    bool routines = false;
    TRY(sees_routines(place, &rights, &routines));
    if (!routines)
        note_unseen(place, &scope->limits.no_routines, "routines",
                    rights_routine_grant(&rights, mysql_dialect(place.server)));
    return NULL;
}

static bool rows_are_wanted(const Object *table, const DumpScope *scope) {
    return table && table->kind == KIND_TABLE && table->fate != FATE_KEPT && !scope_leaves_rows_out(scope, table);
}

typedef struct {
    const Objects *objects;
    const DumpScope *scope;
    Objects tables; // those with a FLOAT; `row_expression` is the condition that a row loses digits
    Strings affected;
} Floats;

static Error *add_float(void *context, const Row *row) {
    Floats *floats = context;
    const Object *table = objects_find(floats->objects, KIND_TABLE, row->cells[0]);
    if (!rows_are_wanted(table, floats->scope) || !object_holds_rows(table)) return NULL;
    auto_free char *name = mysql_identifier(row->cells[1]);
    // Its text is further from it than rounding to the nearest FLOAT can make good.
    buffer_format(&objects_add(&floats->tables, KIND_TABLE, table->name)->row_expression,
                  " OR ABS(%s - CAST(%s AS CHAR)) > ABS(%s) * 6e-8", name, name, name);
    return NULL;
}

static Error *ask_float(void *context, size_t step, Buffer *script) {
    const Object *table = ((Floats *)context)->tables.list.items[step];
    auto_free char *name = mysql_identifier(table->name);
    buffer_format(script, "SELECT 1 FROM %s WHERE FALSE%s LIMIT 1;", name, table->row_expression.data);
    return NULL;
}

static Error *note_float(void *context, const Row *row) {
    Floats *floats = context;
    strings_add(&floats->affected, floats->tables.list.items[row->step]->name);
    return NULL;
}

static void floats_free(Floats *floats) {
    objects_free(&floats->tables);
    strings_free(&floats->affected);
}

static Error *warn_of_floats(Place place, const Objects *objects, const DumpScope *scope) {
    CLEANUP(floats_free) Floats floats = {.objects = objects, .scope = scope};
    TRY(mysql_each_row(
        place.server, place.database,
        "SELECT table_name, column_name FROM information_schema.columns WHERE data_type = 'float' AND "
        "numeric_scale IS NULL AND extra NOT LIKE '%VIRTUAL%' AND extra NOT LIKE '%STORED%' AND " TABLE_IS_HERE,
        (RowHandler){add_float, &floats}));
    TRY(mysql_run_steps(
        place.server, place.database,
        &(Steps){.count = floats.tables.list.count, .write = ask_float, .on_row = note_float, .context = &floats}));
    auto_free char *names = names_summary(&floats.affected);
    if (floats.affected.count)
        progress_warn(
            "a dump keeps six digits of a FLOAT, and these tables of \"%s\" hold values with more, which come "
            "back rounded unless the column becomes a DOUBLE: %s",
            place.database, names);
    return NULL;
}

Error *omissions_warn_of_rows(Place place, const Objects *objects, const DumpScope *scope) {
    auto_strings Strings remote = {0};
    auto_strings Strings versioned = {0};
    bool unsynchronized = false;
    OBJECTS_EACH(table, objects) {
        if (!rows_are_wanted(table, scope)) continue;
        if (!object_holds_rows(table) && strncasecmp(table->engine, "MRG", 3) != 0)
            strings_take(&remote, text_format("%s (%s)", table->name, table->engine));
        if (table->versioned && !scope->limits.history) strings_add(&versioned, table->name);
        unsynchronized |= object_holds_rows(table) && !text_equal(table->engine, "InnoDB");
    }
    auto_free char *remote_names = names_summary(&remote);
    auto_free char *versioned_names = names_summary(&versioned);
    if (remote.count)
        progress_warn("these tables of \"%s\" keep their rows elsewhere, and are backed up without them: %s",
                      place.database, remote_names);
    if (versioned.count)
        progress_warn("these system-versioned tables of \"%s\" are backed up without their history, which "
                      "--dump-history in extraArgs adds from MariaDB 10.11 on: %s",
                      place.database, versioned_names);
    if (unsynchronized)
        log_info("%s has tables with no transactions, which a write during the dump leaves inconsistent",
                 place.database);
    return warn_of_floats(place, objects, scope);
}
