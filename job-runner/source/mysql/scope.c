#include "job-runner/source/mysql/scope.h"

#include <stddef.h>

static const struct {
    const char *key;
    size_t offset;
} FLAGS[] = {
    {"noRows", offsetof(DumpScope, limits.no_rows)},           {"someRows", offsetof(DumpScope, limits.some_rows)},
    {"noRoutines", offsetof(DumpScope, limits.no_routines)},   {"noTriggers", offsetof(DumpScope, limits.no_triggers)},
    {"noEvents", offsetof(DumpScope, limits.no_events)},       {"noViews", offsetof(DumpScope, limits.no_views)},
    {"history", offsetof(DumpScope, limits.history)},          {"otherWords", offsetof(DumpScope, limits.other_words)},
    {"noSnapshot", offsetof(DumpScope, limits.no_snapshot)},   {"localTime", offsetof(DumpScope, limits.local_time)},
    {"otherSource", offsetof(DumpScope, limits.other_source)}, {"someTables", offsetof(DumpScope, some_tables)},
};

DumpScope scope_of_arguments(const Strings *extra_args, const char *database) {
    return (DumpScope){.limits = mysql_arguments_scope(extra_args, database)};
}

DumpScope scope_read(const Json *json) {
    DumpScope scope = {.limits = {.tables_left_out = json_strings(json_get(json, "tablesLeftOut")),
                                  .rows_left_out = json_strings(json_get(json, "rowsLeftOut"))}};
    for (size_t i = 0; i < LENGTH(FLAGS); i++)
        *(bool *)((char *)&scope + FLAGS[i].offset) = json_flag(json, FLAGS[i].key);
    return scope;
}

Json *scope_write(const DumpScope *scope) {
    Json *json = json_object();
    const MysqlScope *limits = &scope->limits;
    if (limits->tables_left_out.count) json_set(json, "tablesLeftOut", json_from_strings(&limits->tables_left_out));
    if (limits->rows_left_out.count) json_set(json, "rowsLeftOut", json_from_strings(&limits->rows_left_out));
    for (size_t i = 0; i < LENGTH(FLAGS); i++)
        if (*(const bool *)((const char *)scope + FLAGS[i].offset)) json_set_flag(json, FLAGS[i].key, true);
    return json;
}

void scope_free(DumpScope *scope) {
    mysql_scope_free(&scope->limits);
}

bool scope_leaves_out(const DumpScope *scope, const Object *object) {
    const char *table = object->kind <= KIND_VIEW ? object->name : object->table;
    if (table && (text_starts_with(table, STAGING_PREFIX) || strings_contain(&scope->limits.tables_left_out, table)))
        return true;
    if (kind_is_routine(object->kind))
        return scope->limits.no_routines || text_starts_with(object->name, STAGING_PREFIX);
    return (object->kind == KIND_VIEW && scope->limits.no_views) ||
           (object->kind == KIND_TRIGGER && scope->limits.no_triggers) ||
           (object->kind == KIND_EVENT && (scope->limits.no_events || text_starts_with(object->name, STAGING_PREFIX)));
}

bool scope_leaves_rows_out(const DumpScope *scope, const Object *table) {
    return kind_is_stored(table->kind) &&
           (scope->limits.no_rows || strings_contain(&scope->limits.rows_left_out, table->name));
}
