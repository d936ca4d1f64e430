// Routines, views, triggers and events: kept aside during the load, tried after it, and made once the tables are live.
#include "job-runner/source/mysql/restore/restore.h"

#include "common/base/file.h"

#include <unistd.h>

enum { NESTING_LIMIT = 200 };

Error *programs_keep(Restore *self, const Statement *statement, const Json *settings, Object *object) {
    if (self->programs < 0) TRY(spool_open(&self->programs));
    auto_free char *first_line = json_print(settings);
    auto_free char *record = text_format("%s\n%s", first_line, statement->text);
    object->stored_at = self->programs_size;
    object->stored_length = strlen(record);
    self->programs_size += (int64_t)object->stored_length;
    return file_write_all(self->programs, record, object->stored_length, "a temporary file");
}

static Error *read_program(const Restore *self, const Object *object, Program *program) {
    auto_free char *record = allocate(object->stored_length + 1);
    if (pread(self->programs, record, object->stored_length, object->stored_at) != (ssize_t)object->stored_length)
        return error_errno("cannot read %s %s from a temporary file", kind_word(object->kind), object->name);
    char *text = record;
    program->settings = json_parse(strsep(&text, "\n"));
    TRY(statement_parse(text ? text : "", text ? strlen(text) : 0, json_string(program->settings, "sql_mode"),
                        &program->statement));
    program->subject = subject_of(&program->statement);
    return NULL;
}

static void print_program(const Restore *self, const Program *program, Buffer *script) {
    auto_free char *settings = settings_print(program->settings, self->dialect);
    auto_free char *text = statement_print(&program->statement);
    buffer_format(script, "%sDELIMITER ;;\n%s\n;;\nDELIMITER ;\nSET NAMES utf8mb4, sql_mode = '';\n", settings, text);
}

static Error *add_view(Restore *self, Object *view, int depth) {
    view->visited = true;
    auto_program Program program = {0};
    TRY(read_program(self, view, &program));
    for (size_t at = program.subject.name_at.to; at < program.statement.tokens.count; at++) {
        const Object *found = view_dependency(self, &program.statement, at, &(Span){0});
        Object *needed =
            found && !kind_is_stored(found->kind) ? objects_find(&self->dump.objects, found->kind, found->name) : NULL;
        if (!needed || needed == view) continue;
        needed->is_referenced = true;
        if (needed->kind == KIND_VIEW && !needed->visited && depth < NESTING_LIMIT)
            TRY(add_view(self, needed, depth + 1));
    }
    *VECTOR_ADD(&self->order) = view;
    return NULL;
}

static Error *put_in_order(Restore *self) {
    static const ObjectKind KINDS[] = {KIND_LIBRARY,      KIND_FUNCTION, KIND_PROCEDURE, KIND_PACKAGE,
                                       KIND_PACKAGE_BODY, KIND_VIEW,     KIND_TRIGGER,   KIND_EVENT};
    for (size_t i = 0; i < LENGTH(KINDS); i++) {
        OBJECTS_EACH(object, &self->dump.objects) {
            if (object->kind != KINDS[i] || object->visited) continue;
            if (object->kind == KIND_VIEW)
                TRY(add_view(self, object, 0));
            else
                *VECTOR_ADD(&self->order) = object;
        }
    }
    return NULL;
}

// SQL that is put together from strings cannot be rewritten.
static void warn_of_dynamic_sql(const Restore *self, const Program *program, const Object *object) {
    const Statement *statement = &program->statement;
    bool executes = false, names_source = false;
    for (size_t at = 0; at < statement->tokens.count; at++) {
        auto_free char *text = token_kind(statement, at) == TOKEN_STRING ? token_value(statement, at) : NULL;
        names_source |= text_contains(text, contents_database(&self->dump));
        executes |= token_is(statement, at, "PREPARE EXECUTE");
    }
    if (executes && names_source)
        plan_note(&self->task->plan.differences,
                  "%s %s builds SQL from a string that names \"%s\", so calling it in the copy may act on the original",
                  kind_word(object->kind), object->name, contents_database(&self->dump));
}

static Error *write_try(void *context, size_t step, Buffer *script) {
    Restore *self = context;
    Object *object = self->order.items[step];
    // A view that stays is tried for the sake of those that read it.
    bool serves_others = object->fate == FATE_UNCHANGED && object->kind == KIND_VIEW && object->is_referenced;
    if (object->fate != FATE_RESTORED && !serves_others) return NULL;
    auto_program Program program = {0};
    TRY(read_program(self, object, &program));
    if (self->renamed) warn_of_dynamic_sql(self, &program, object);
    if (!(object->tried = rewrite_for_trying(self, &program, object))) return NULL;
    print_program(self, &program, script);
    if (object->kind >= KIND_TRIGGER) add_drop(script, object->kind, staged_reference(self, object->name));
    return NULL;
}

// The scratch server has one database, and of that only what the backup holds.
static Error *lacks_surroundings(const Restore *self, const Object *object, const Error *error, bool *lacks) {
    enum { UNKNOWN_DATABASE = 1049, NO_SUCH_TABLE = 1146, NO_SUCH_ROUTINE = 1305, LANGUAGE_NOT_AVAILABLE = 6001 };
    int number = mysql_error_number(error);
    *lacks = number == LANGUAGE_NOT_AVAILABLE;
    if (object->kind != KIND_VIEW ||
        (number != UNKNOWN_DATABASE && number != NO_SUCH_TABLE && number != NO_SUCH_ROUTINE))
        return NULL;
    auto_program Program view = {0};
    TRY(read_program(self, object, &view));
    *lacks = view_reads_elsewhere(self, &view.statement) ||
             (number == NO_SUCH_ROUTINE || self->scope.some_tables || self->scope.limits.tables_left_out.count);
    for (size_t at = 0; at < view.statement.tokens.count; at++) {
        const Object *needed = view_dependency(self, &view.statement, at, &(Span){0});
        *lacks |= needed && needed->fate == FATE_SKIPPED;
    }
    return NULL;
}

static Error *judge_refusal(void *context, size_t step, const Error *refusal) {
    Restore *self = context;
    RestoreTask *task = self->task;
    Object *object = self->order.items[step];
    object->tried = false;
    if (object->fate == FATE_UNCHANGED) return NULL;
    auto_error Error *error = error_context(with_true_names(self, error_copy(refusal)), "%s %s cannot be created",
                                            kind_word(object->kind), object->name);
    bool recognised = false;
    if (task->trial) TRY(lacks_surroundings(self, object, refusal, &recognised));
    if (!recognised && !task->accept_differences)
        return mysql_scratch_explain(
            self, error_hint(error_recast(TAKE(error), ERROR_PERMANENT, REASON_RESTORE_FAILED),
                             "The target is as it was. Supply what it needs, such as another database, or add "
                             "--accept-differences to restore the rest without it."));
    if (recognised)
        trial_note_gap(task,
                       "%s; it needs something outside this database's backup, so try it with a restore into a server "
                       "that has that",
                       error->message);
    else
        plan_note(&task->plan.differences, "%s", error->message);
    object->fate = FATE_SKIPPED;
    return NULL;
}

Error *programs_try(Restore *self) {
    TRY(put_in_order(self));
    return mysql_run_steps(&self->server, staging_database(self),
                           &(Steps){.count = self->order.count,
                                    .opening = buffer_text(&self->opening),
                                    .write = write_try,
                                    .on_refusal = judge_refusal,
                                    .context = self});
}

static Error *write_program(const Restore *self, const Object *object, bool with_definer, Sink *out) {
    auto_program Program program = {0};
    TRY(read_program(self, object, &program));
    rewrite_for_target(self, &program, with_definer);
    auto_buffer Buffer script = {0};
    if (object->kind >= KIND_TRIGGER || (kind_is_routine(object->kind) && !self->dialect.mariadb))
        add_drop(&script, object->kind, target_reference(self, object->name));
    // A program's parameters and variables get the collation that its database has when it is made.
    auto_free char *database = mysql_identifier(self->task->name);
    auto_free char *collation = json_get(program.settings, "databaseCollation")
                                    ? mysql_literal(json_text(program.settings, "databaseCollation"))
                                    : NULL;
    auto_free char *usual = mysql_literal(text_or_empty(self->options.collation));
    if (collation) buffer_format(&script, "ALTER DATABASE %s COLLATE %s;\n", database, collation);
    print_program(self, &program, &script);
    if (collation && self->options.collation)
        buffer_format(&script, "ALTER DATABASE %s COLLATE %s;\n", database, usual);
    return sink_write(out, script.data, script.length);
}

// A view cannot be made on top of one whose definer is missing or lacks rights, nor of such a function. So those get
// their definers last.
Error *programs_write(const Restore *self, ObjectKind first, ObjectKind last, Sink *script) {
    for (size_t i = 0; i < 2 * self->order.count; i++) {
        bool second_pass = i >= self->order.count;
        const Object *object = self->order.items[second_pass ? 2 * self->order.count - 1 - i : i];
        if (object->fate != FATE_RESTORED || object->kind < first || object->kind > last) continue;
        bool keeps = keeps_definer(self, object),
             late = keeps && object->is_referenced && !text_equal(object->definer, self->rights.account);
        if (!second_pass || late) TRY(write_program(self, object, keeps && late == second_pass, script));
    }
    return NULL;
}
