// What becomes of each thing that the target holds.
#include "job-runner/source/mysql/restore/restore.h"

#include "common/base/encoding.h"

#include <ctype.h>

static Error *connect_to_target(Restore *self) {
    RestoreTask *task = self->task;
    auto_login Login login = {0};
    TRY(source_read_login(task->target, &login));
    task->plan.method = RESTORE_METHOD_STAGING;
    task->plan.target =
        text_printable(task->trial ? text_format("database \"%s\" on the scratch server", task->name)
                                   : text_format("database \"%s\" on %s:%s", task->name, login.host, login.port));
    TRY(mysql_open(task->target, &self->server));
    self->dialect = mysql_dialect(&self->server);
    self->target = (Place){&self->server, task->name};
    TRY(target_variables_read(&self->server, &self->variables));
    self->live.fold_table_names = self->variables.folds_table_names;
    self->taken.fold_table_names = true;
    auto_free char *name = text_copy(task->name);
    for (char *each = name; self->live.fold_table_names && *each; each++) *each = (char)tolower((uint8_t)*each);
    self->staging = text_format(STAGING_DATABASE_PREFIX "%.16s", sha256_hex(name, strlen(name)).text);
    self->old = text_format("%s_old", self->staging);
    return rights_read(self->target, &self->rights);
}

// Of a dump without notes, the schedule's arguments are the best witness of what it left out.
static void read_backup(Restore *self) {
    const RestoreTask *task = self->task;
    const MysqlFacts *facts = &task->artifact->facts.mysql;
    self->dump = contents_recall(text_or_empty(task->artifact->name), task->survey, self->live.fold_table_names);
    self->source_folding = json_string(facts->settings, "lower_case_table_names");
    DumpDetails details = contents_details(&self->dump);
    if (details.has_notes)
        self->scope = scope_read(details.scope);
    else if (task->spec)
        self->scope = scope_of_arguments(&task->spec->source.mysql.extra_args, self->dump.name);
    self->renamed = !is_source_database(self, task->name);
    self->options = (DatabaseOptions){
        .character_set = text_copy_optional(facts->collation ? facts->character_set : details.character_set),
        .collation = text_copy_optional(facts->collation ? facts->collation : details.collation),
        .comment = text_copy_optional(details.comment),
        .encrypted = text_equal(details.encryption, "YES")};
}

static Error *read_target(Restore *self) {
    auto_strings Strings databases = {0};
    auto_objects Objects leftovers = {0};
    auto_error Error *error = catalog_read_tables(self->target, &self->live);
    self->exists = !error;
    if (error && !error_is(error, REASON_DATABASE_NOT_FOUND)) return TAKE(error);
    if (self->exists) TRY(catalog_read_programs(self->target, &self->live));
    TRY(mysql_find_leftovers(self, &databases, &leftovers));
    self->task->plan.needs_recovery = databases.count || leftovers.list.count;
    size_t count = 0;
    OBJECTS_EACH(object, &self->live) {
        if (!text_starts_with(object->name, STAGING_PREFIX)) self->live.list.items[count++] = object;
    }
    self->live.list.count = count;
    return count ? catalog_read_definitions(self->target, &self->live, false) : NULL;
}

static void check_dump(Restore *self) {
    RestorePlan *plan = &self->task->plan;
    auto_strings Strings others = contents_other_databases(&self->dump);
    auto_free char *names = names_summary(&others);
    const char *database = contents_database(&self->dump);
    if (others.count && !text_equal(database, self->dump.name))
        plan_add_problem(plan, FAIL(REASON_UNSUPPORTED_DUMP, "Write it to a file with --to, and load it by hand.",
                                    "the dump holds several databases (%s, %s), and none is called \"%s\"", database,
                                    names, self->dump.name));
    else if (others.count)
        plan_note(&plan->differences, "the dump's statements about other databases are not run: %s", names);
    if (contents_change_server(&self->dump))
        plan_note(&plan->differences, "the dump's statements about accounts, plugins and replication are not run");
    static const char *const SYSTEM[] = {"mysql", "sys", "information_schema", "performance_schema"};
    for (size_t i = 0; i < LENGTH(SYSTEM); i++)
        if (strcasecmp(self->task->name, SYSTEM[i]) == 0)
            plan_add_problem(plan,
                             self->task->trial
                                 ? INCONCLUSIVE("a scratch server cannot take another server's database %s", SYSTEM[i])
                                 : FAIL(REASON_NO_RESTORE_TARGET, "Restore it under another name.",
                                        "the database %s is the server's own", SYSTEM[i]));
}

static Fate fate_of(const Restore *self, const Object *live, const Object *saved) {
    if (live->kind == KIND_TRIGGER) {
        const Object *table = objects_find(&self->live, KIND_TABLE, live->table);
        return table && table->fate == FATE_KEPT ? FATE_KEPT : FATE_RESTORED;
    }
    if (!saved)
        return scope_leaves_out(&self->scope, live) || (live->kind <= KIND_VIEW && self->scope.some_tables)
                   ? FATE_KEPT
                   : FATE_RESTORED;
    if (kind_is_stored(live->kind))
        return saved->kind == live->kind && scope_leaves_rows_out(&self->scope, saved) && !saved->has_rows
                   ? FATE_KEPT
                   : FATE_RESTORED;
    if (live->kind == KIND_PACKAGE || live->kind == KIND_PACKAGE_BODY)
        return FATE_RESTORED; // each takes the other along
    bool definer_fits = text_equal(live->definer, saved->definer)
                            ? self->task->ownership != OWNERSHIP_SKIP
                            : !keeps_definer(self, saved) && text_equal(live->definer, self->rights.account);
    return !self->renamed && definer_fits && text_equal(live->definition.text, saved->definition.text) ? FATE_UNCHANGED
                                                                                                       : FATE_RESTORED;
}

static void refuse_to_lose(Restore *self, const Strings *titles, const char *why) {
    auto_free char *names = names_summary(titles);
    if (titles->count && self->task->accept_differences)
        plan_note(&self->task->plan.lost, "what the backup left out of %s", names);
    else if (titles->count)
        plan_add_problem(&self->task->plan,
                         FAIL(REASON_CANNOT_KEEP,
                              "Restore under another name or, to lose it, add --accept-differences.",
                              "an overwrite cannot keep what the backup left out, %s: %s", why, names));
}

static void decide_fates(Restore *self) {
    RestorePlan *plan = &self->task->plan;
    auto_strings Strings partial = {0};
    auto_strings Strings triggers = {0};
    OBJECTS_EACH(live, &self->live) {
        Object *saved = objects_find(&self->dump.objects, live->kind, live->name);
        live->fate = fate_of(self, live, saved);
        auto_free char *title = object_title(live);
        if (saved && live->fate != FATE_RESTORED) saved->fate = live->fate;
        if (live->fate == FATE_KEPT)
            plan_note(&plan->kept, "%s, which the backup left out", title);
        else
            plan_note(saved ? &plan->replaced : &plan->lost, "%s", title);
        if (live->fate == FATE_KEPT) continue;
        if (saved && object_holds_rows(live) && self->scope.limits.some_rows) strings_add(&partial, title);
        if (!saved && live->kind == KIND_TRIGGER && self->scope.limits.no_triggers) strings_add(&triggers, title);
    }
    OBJECTS_EACH(saved, &self->dump.objects) {
        Object *table = saved->table ? objects_find(&self->dump.objects, KIND_TABLE, saved->table) : NULL;
        if (table) table->has_triggers = true;
        if (table && table->fate == FATE_KEPT) saved->fate = FATE_KEPT;
    }
    refuse_to_lose(self, &partial, "since --where took only some rows of these tables");
    refuse_to_lose(self, &triggers, "since triggers go with the tables that are replaced");
}

static Error *note_foreign_key(void *context, const Row *row) {
    Restore *self = context;
    bool within = text_equal(row->cells[0], "1");
    const Object *child = within ? objects_find(&self->live, KIND_TABLE, row->cells[2]) : NULL;
    Object *parent = objects_find(&self->live, KIND_TABLE, row->cells[3]);
    if (!parent || parent->fate == FATE_KEPT ||
        (within ? !child || child->fate != FATE_KEPT : text_starts_with(row->cells[1], self->staging)))
        return NULL;
    parent->is_referenced = true;
    const Object *successor = objects_find(&self->dump.objects, KIND_TABLE, parent->name);
    if (successor && successor->kind == KIND_TABLE)
        plan_note(&self->task->plan.kept,
                  "the foreign key from %s.%s to %s, against which its rows are not checked again", row->cells[1],
                  row->cells[2], parent->name);
    else if (!self->task->accept_differences)
        plan_add_problem(&self->task->plan,
                         FAIL(REASON_CANNOT_KEEP,
                              "Drop that foreign key or, to leave it without a table, add --accept-differences.",
                              "%s.%s has a foreign key to table %s, which the backup lacks", row->cells[1],
                              row->cells[2], parent->name));
    return NULL;
}

static Error *note_constraint(void *context, const Row *row) {
    Restore *self = context;
    const Object *table = objects_find(&self->live, KIND_TABLE, row->cells[0]);
    if (table && (table->fate == FATE_KEPT || stays_in_target(self, table))) names_add(&self->taken, row->cells[1]);
    return NULL;
}

static Error *read_constraints(Restore *self) {
    TRY(mysql_each_row(&self->server, self->task->name,
                       "SELECT DISTINCT " TABLE_IS_HERE ", table_schema, table_name, referenced_table_name FROM "
                       "information_schema.key_column_usage WHERE " REFERENCED_TABLE_IS_HERE,
                       (RowHandler){note_foreign_key, self}));
    return mysql_each_row(&self->server, self->task->name,
                          "SELECT table_name, constraint_name FROM information_schema.table_constraints WHERE "
                          "constraint_type IN ('FOREIGN KEY', 'CHECK') AND " TABLE_IS_HERE,
                          (RowHandler){note_constraint, self});
}

// When a table with a DATA DIRECTORY changes its database, MariaDB leaves the link to its file behind.
static Error *keep_placed_tables_at_home(Restore *self) {
    if (!self->own_databases || self->task->trial) return NULL;
    self->own_databases = !contents_have_directories(&self->dump);
    if (!self->own_databases || !self->dialect.mariadb || !self->live.list.count) return NULL;
    auto_strings Strings placed = {0};
    auto_error Error *error = mysql_column(&self->server, NULL,
                                           "SELECT name FROM information_schema.innodb_sys_tablespaces WHERE name "
                                           "LIKE '%/%' AND filename NOT LIKE './%' LIMIT 1",
                                           &placed);
    self->own_databases = !error && !placed.count;
    return mysql_is_refusal(error) ? NULL : TAKE(error);
}

static SourceSpec safety_source(const Restore *self) {
    SourceSpec safety = {.present = true, .mysql = mysql_source_copy(&self->task->target->spec.mysql)};
    safety.mysql.present = true;
    database_choice_free(&safety.mysql.choice);
    strings_add(&safety.mysql.choice.databases, self->task->name);
    Strings *arguments = &safety.mysql.extra_args;
    RECORD_DROP_LIST(&safety.mysql, extra_args, strings_free);
    bool versioned = false;
    OBJECTS_EACH(live, &self->live) {
        if (live->fate == FATE_KEPT && kind_is_stored(live->kind))
            strings_take(arguments, text_format("--ignore-table=%s.%s", self->task->name, live->name));
        versioned |= live->versioned && live->fate != FATE_KEPT;
    }
    if (versioned && self->dialect.version >= 10011) strings_add(arguments, "--dump-history");
    return safety;
}

static void plan_copy(Restore *self) {
    auto_strings Strings events = {0};
    OBJECTS_EACH(object, &self->dump.objects) {
        if (object->kind == KIND_EVENT) strings_add(&events, object->name);
    }
    auto_free char *names = names_summary(&events);
    if (events.count)
        plan_note(
            &self->task->plan.differences,
            "the events of the copy \"%s\" are disabled, so that nothing runs twice; ALTER EVENT enables them: %s",
            self->task->name, names);
}

void plan_skip(Restore *self, Object *object) {
    auto_free char *title = object_title(object);
    object->fate = FATE_SKIPPED;
    fingerprint_exempt(self->task->plan.exemptions, (EntryName){.object = title});
}

Error *mysql_plan(RestoreTask *task) {
    Restore *self = task->state = NEW(Restore);
    *self = (Restore){.task = task, .programs = -1};
    TRY(connect_to_target(self));
    read_backup(self);
    check_dump(self);
    TRY(mysql_wait_for_others(self));
    auto_error Error *unseen = read_target(self);
    if (unseen && mysql_error_number(unseen) != 1044) return TAKE(unseen); // that is a lack of any right, told below
    if (self->live.list.count && !task->overwrite)
        plan_add_problem(&task->plan, target_not_empty("database", task->name));
    decide_fates(self);
    plan_rights(self);
    if (unseen) return TAKE(unseen);
    TRY(keep_placed_tables_at_home(self));
    if (self->live.list.count) {
        TRY(read_constraints(self));
        task->plan.safety_source = safety_source(self);
    }
    if (self->renamed) plan_copy(self);
    TRY(plan_server(self));
    return plan_accounts(self);
}
