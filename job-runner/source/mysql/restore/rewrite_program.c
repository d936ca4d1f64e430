#include "job-runner/source/mysql/restore/restore.h"

void program_free(Program *program) {
    statement_free(&program->statement);
    subject_free(&program->subject);
    cJSON_Delete(program->settings);
}

static bool names_source(const Restore *self, const Statement *statement, size_t at) {
    auto_free char *name = token_is_name(statement, at) ? token_value(statement, at) : NULL;
    return name && is_source_database(self, name) && !token_is(statement, at - 1, "@");
}

// Where a table or an alias has the database's name, shop.x may also be a column.
static bool is_surely_qualifier(const Restore *self, const Statement *statement, size_t at) {
    auto_free char *next = token_value(statement, at + 2);
    if (token_is(statement, at + 3, ". (")) return true;
    if (token_is(statement, at - 1,
                 "FROM JOIN STRAIGHT_JOIN INTO UPDATE INSERT REPLACE IGNORE TABLE TABLES TRUNCATE CALL EXISTS USING"))
        return !token_is(statement, at - 1, "FROM UPDATE") || objects_find(&self->dump.objects, KIND_TABLE, next) ||
               !(token_is(statement, at + 3, ")") || token_is(statement, at - 2, "KEY"));
    if (token_is(statement, at - 1, "SET WHERE AND OR NOT ON SELECT BY WHEN THEN ELSE HAVING = < > + - * /"))
        return false;
    return objects_find(&self->dump.objects, KIND_TABLE, next) || token_is(statement, at - 1, "VIEW EVENT TO");
}

void rewrite_qualifiers(const Restore *self, Statement *statement, Span within, const char *database) {
    if (is_source_database(self, database)) return;
    bool ambiguous = false;
    for (size_t at = within.from; at < within.to; at++)
        ambiguous |= !token_is(statement, at + 1, ".") && names_source(self, statement, at);
    auto_free char *quoted = mysql_identifier(database);
    for (size_t at = within.from; at < within.to; at++)
        if (token_is(statement, at + 1, ".") && !token_is(statement, at - 1, ".") &&
            names_source(self, statement, at) && !statement->tokens.items[at].replacement &&
            (!ambiguous || is_surely_qualifier(self, statement, at)))
            statement_replace(statement, at, at + 1, quoted);
}

// The server prints a view with every table after FROM or JOIN, and with no comma between tables.
static bool is_table_position(const Statement *view, size_t at) {
    if (token_is(view, at - 2, "NEXTVAL LASTVAL SETVAL")) return true;
    while (token_is(view, at - 1, "(")) at--;
    return token_is(view, at - 1, "FROM JOIN STRAIGHT_JOIN");
}

const Object *view_dependency(const Restore *self, const Statement *view, size_t at, Span *span) {
    if (!token_is_name(view, at) || token_is(view, at - 1, ".")) return NULL;
    auto_free char *database = NULL;
    auto_free char *name = subject_read_name(view, at, &database, span);
    if ((database && !is_source_database(self, database)) || token_is(view, span->to, ".")) return NULL;
    bool call = token_is(view, span->to, "(") && token_kind(view, span->to - 1) == TOKEN_NAME;
    if (!call && !is_table_position(view, at)) return NULL;
    ObjectKind kind = call ? KIND_FUNCTION : KIND_TABLE;
    const Object *saved = objects_find(&self->dump.objects, kind, name), *live = objects_find(&self->live, kind, name);
    return saved ? saved : live && live->fate == FATE_KEPT ? live : NULL;
}

bool view_reads_elsewhere(const Restore *self, const Statement *view) {
    for (size_t at = 0; at < view->tokens.count; at++)
        if (token_kind(view, at) == TOKEN_NAME && token_is(view, at + 1, ".") && !names_source(self, view, at) &&
            (is_table_position(view, at) || token_is(view, at + 3, "(")))
            return true;
    return false;
}

static void replace_name(Statement *statement, Span span, const char *name) {
    auto_free char *quoted = mysql_identifier(name);
    statement_replace(statement, span.from, span.to, quoted);
}

static bool defines_common_table(const Statement *view, const char *name) {
    for (size_t at = 0; at < view->tokens.count; at++) {
        bool defines = token_is(view, at - 1, "WITH RECURSIVE") ||
                       (token_is(view, at - 1, ",") && token_is(view, at + 1, "AS") && token_is(view, at + 2, "("));
        auto_free char *defined = defines ? token_value(view, at) : NULL;
        if (text_equal(defined, name)) return true;
    }
    return false;
}

// Under a staging name, a table keeps its own as an alias, by which the columns go.
static bool point_at_staged(const Restore *self, Statement *view, Span span, const Object *object) {
    bool is_staged = kind_is_stored(object->kind) ? object->fate == FATE_RESTORED : object->tried;
    if (!is_staged && object->fate == FATE_RESTORED) return false;
    if (span.to == span.from + 1 && defines_common_table(view, object->name)) return self->own_databases && is_staged;
    auto_free char *reference = is_staged ? staged_reference(self, object->name) : target_reference(self, object->name);
    bool needs_alias = is_staged && !self->own_databases && object->kind <= KIND_VIEW &&
                       !token_is(view, span.from - 2, "NEXTVAL LASTVAL SETVAL") &&
                       token_kind(view, span.to) != TOKEN_NAME;
    if (needs_alias && token_is(view, span.to, "FOR PARTITION AS")) return false;
    auto_free char *alias = needs_alias ? mysql_identifier(object->name) : text_copy("");
    auto_free char *text = text_format("%s %s", reference, alias);
    statement_replace(view, span.from, span.to, text_trim(text));
    return true;
}

static bool point_view_at_staged(const Restore *self, Program *program) {
    Statement *view = &program->statement;
    for (size_t at = program->subject.name_at.to; at < view->tokens.count; at++) {
        Span span = {0};
        const Object *object = view_dependency(self, view, at, &span);
        if (object && !point_at_staged(self, view, span, object)) return false;
        if (token_is(view, at + 1, ".") && token_is(view, at + 3, ".") && names_source(self, view, at))
            statement_replace(view, at, at + 2, "");
    }
    return true;
}

static void disable_event(Statement *statement, size_t from) {
    size_t at = statement_find(statement, from, "ENABLE DISABLE COMMENT DO");
    if (token_is(statement, at, "ENABLE COMMENT DO"))
        statement_replace(statement, at, at + 1,
                          token_is(statement, at, "ENABLE") ? "DISABLE"
                          : token_is(statement, at, "DO")   ? "DISABLE DO"
                                                            : "DISABLE COMMENT");
}

static void drop_definer(Program *program) {
    statement_replace(&program->statement, program->subject.definer_at.from, program->subject.definer_at.to, "");
}

bool rewrite_for_trying(const Restore *self, Program *program, const Object *object) {
    Statement *statement = &program->statement;
    const Subject *subject = &program->subject;
    if (!keeps_definer(self, object) || object->is_referenced || object->fate == FATE_UNCHANGED) drop_definer(program);
    auto_free char *name = staged_name(self, object->name);
    replace_name(statement, subject->name_at, name);
    size_t last = statement->tokens.count - 1;
    if (token_is(statement, last - 1, "END") &&
        token_is_name(statement, last)) { // Oracle's dialect repeats the name there
        auto_free char *label = token_value(statement, last);
        if (strcasecmp(label, object->name) == 0 && text_contains(json_text(program->settings, "sql_mode"), "ORACLE"))
            replace_name(statement, (Span){last, last + 1}, name);
    }
    if (object->kind == KIND_EVENT) disable_event(statement, subject->name_at.to);
    if (object->kind == KIND_TRIGGER) {
        auto_free char *table = staged_name(self, object->table);
        replace_name(statement, subject->table_at, table);
        // The trigger that it names is not there.
        size_t order = statement_find(statement, subject->table_at.to, "ROW") + 1;
        if (token_is(statement, order, "FOLLOWS PRECEDES")) statement_replace(statement, order, order + 2, "");
    }
    return object->kind != KIND_VIEW || point_view_at_staged(self, program);
}

// With --compatible=ansi, MySQL's tool puts a trigger's names in double quotes that its sql_mode does not allow.
static void confine_name(const Restore *self, Statement *statement, Span name) {
    if (name.to > name.from && token_kind(statement, name.to - 1) == TOKEN_STRING) {
        auto_free char *plain = token_value(statement, name.to - 1);
        replace_name(statement, name, plain);
        return;
    }
    auto_free char *database = name.to > name.from + 1 ? token_value(statement, name.from) : NULL;
    if (database && !text_equal(database, self->task->name)) statement_replace(statement, name.from, name.to - 1, "");
}

void rewrite_for_target(const Restore *self, Program *program, bool with_definer) {
    Statement *statement = &program->statement;
    const Subject *subject = &program->subject;
    if (!with_definer) drop_definer(program);
    bool replaceable = subject->kind == KIND_VIEW || (self->dialect.mariadb && kind_is_routine(subject->kind));
    if (replaceable && !token_is(statement, 1, "OR")) statement_replace(statement, 0, 1, "CREATE OR REPLACE");
    confine_name(self, statement, subject->name_at);
    confine_name(self, statement, subject->table_at);
    size_t body = subject->table ? subject->table_at.to : subject->name_at.to;
    rewrite_qualifiers(self, statement, (Span){body, statement->tokens.count}, self->task->name);
    if (subject->kind == KIND_EVENT && self->renamed) disable_event(statement, body);
}
