#include "job-runner/source/mysql/restore/restore.h"

typedef struct {
    Restore *restore;
    Statement *statement;
    const Object *table;
} Rewriting;

static void replace_span(Statement *statement, Span span, char *owned) {
    statement_replace(statement, span.from, span.to, owned);
    free(owned);
}

static void point_reference(const Rewriting *self, size_t at, bool staged) {
    const Restore *restore = self->restore;
    Span span = {0};
    auto_free char *database = NULL;
    auto_free char *name = subject_read_name(self->statement, at + 1, &database, &span);
    if (!name || (database && !is_source_database(restore, database))) return;
    const Object *parent = objects_find(&restore->dump.objects, KIND_TABLE, name);
    replace_span(self->statement, span,
                 staged && parent && parent->fate == FATE_RESTORED ? staged_reference(restore, parent->name)
                                                                   : target_reference(restore, name));
}

static void add_late_constraint(const Rewriting *self, Span clause, const char *interim, bool foreign) {
    size_t references = statement_find(self->statement, clause.from, "REFERENCES ,");
    if (token_is(self->statement, references, "REFERENCES")) point_reference(self, references, false);
    auto_free char *table = mysql_identifier(self->table->name);
    auto_free char *definition = statement_print_part(self->statement, clause.from, clause.to);
    auto_free char *change =
        text_format("ALTER TABLE %s DROP %s %s, ADD %s", table, foreign ? "FOREIGN KEY" : "CHECK", interim, definition);
    auto_free char *change_text = mysql_literal(change);
    auto_free char *table_text = mysql_literal(self->table->name);
    // The script may be run twice, and MySQL has no IF EXISTS here.
    buffer_format(&self->restore->late_constraints,
                  "SET @change = IF(EXISTS (SELECT 1 FROM information_schema.table_constraints WHERE table_schema = "
                  "DATABASE() AND table_name = %s AND constraint_name = '%s'), %s, 'DO 0');\n"
                  "PREPARE late FROM @change; EXECUTE late;\n",
                  table_text, interim, change_text);
}

// A constraint's name must be the only one in its database. The server renames one like orders_ibfk_1 with its table.
static void name_constraint(const Rewriting *self, size_t at) {
    const Restore *restore = self->restore;
    bool foreign = token_is(self->statement, at + 2, "FOREIGN");
    if (!foreign && (restore->dialect.mariadb || !token_is(self->statement, at + 2, "CHECK"))) return;
    auto_free char *name = token_value(self->statement, at + 1);
    auto_free char *generated = text_format("%s_%s_", self->table->name, foreign ? "ibfk" : "chk");
    if (text_starts_with(name, generated) && text_only(name + strlen(generated), "0123456789")) {
        auto_free char *table = staged_name(restore, self->table->name);
        auto_free char *staged = text_format("%s%s", table, name + strlen(self->table->name));
        replace_span(self->statement, (Span){at + 1, at + 2}, mysql_identifier(staged));
    } else if (names_have(&restore->taken, name)) {
        auto_free char *unique = text_format("%s %s", self->table->name, name);
        auto_free char *interim = interim_name(unique);
        if (self->table->fate == FATE_RESTORED)
            add_late_constraint(self, (Span){at, statement_find(self->statement, at, ",")}, interim, foreign);
        statement_replace(self->statement, at + 1, at + 2, interim);
    }
}

// MariaDB keeps the name of a sequence in a default, with its database, and does not follow a rename.
static void defer_default(const Rewriting *self, size_t column, size_t at) {
    Restore *restore = self->restore;
    size_t opening = at + 1 + !token_is(self->statement, at + 1, "(");
    if (!token_is(self->statement, opening, "(")) return;
    Span value = {at + 1, statement_find(self->statement, opening + 1, ")") + 1};
    bool ours = false, foreign = false;
    for (size_t each = value.from; each < value.to; each++) {
        if (!token_is(self->statement, each, "NEXTVAL LASTVAL SETVAL")) continue;
        auto_free char *database = NULL;
        free(subject_read_name(self->statement, each + 2, &database, &(Span){0}));
        *(database && !is_source_database(restore, database) ? &foreign : &ours) = true;
    }
    if (foreign && restore->task->trial) {
        trial_note_gap(restore->task, "a default of table %s, which uses a sequence of another database, was not tried",
                       self->table->name);
    } else if (!ours) {
        return;
    } else if (self->table->fate == FATE_RESTORED) {
        rewrite_qualifiers(restore, self->statement, value, restore->task->name);
        auto_free char *table = mysql_identifier(self->table->name);
        auto_free char *name = statement_print_part(self->statement, column, column + 1);
        auto_free char *expression = statement_print_part(self->statement, value.from, value.to);
        buffer_format(&restore->late_defaults, "ALTER TABLE %s ALTER COLUMN %s SET DEFAULT (%s);\n", table, name,
                      expression);
    }
    statement_replace(self->statement, at, value.to, "");
}

// A scratch server has neither the source's keys nor its tablespaces, and must write in its own directory alone.
static void drop_storage_clause(Statement *statement, size_t at) {
    auto_free char *word = token_value(statement, at);
    bool assigned = token_is(statement, at + 1, "=");
    if (token_is(statement, at, "DATA INDEX") && token_is(statement, at + 1, "DIRECTORY"))
        statement_replace(statement, at, at + 3 + token_is(statement, at + 2, "="), "");
    else if (token_is(statement, at, "TABLESPACE"))
        statement_replace(statement, at, at + 2 + assigned, "");
    else if (assigned && (token_is(statement, at, "ENCRYPTION") || !strcasecmp(word, "ENCRYPTED") ||
                          !strcasecmp(word, "ENCRYPTION_KEY_ID")))
        statement_replace(statement, at, at + 3, "");
}

void rewrite_table(Restore *restore, Statement *statement, const Subject *subject, const Object *table) {
    Rewriting self = {.restore = restore, .statement = statement, .table = table};
    replace_span(statement, subject->name_at, staged_reference(restore, table->name));
    if (subject->verb == VERB_INSERT) return;
    bool creates = subject->verb == VERB_CREATE && table->kind == KIND_TABLE;
    size_t item = subject->name_at.to + 1, options = creates ? statement_find(statement, item, ")") : SIZE_MAX;
    size_t item_end = statement_find(statement, item, ",");
    for (size_t at = subject->name_at.to; at < statement->tokens.count; at++) {
        if (at > item_end && at < options) item_end = statement_find(statement, item = at, ",");
        if (token_is(statement, at, "CONSTRAINT")) name_constraint(&self, at);
        if (token_is(statement, at, "REFERENCES")) point_reference(&self, at, true);
        if (creates && at < options && token_is(statement, at, "DEFAULT")) defer_default(&self, item, at);
        if (at > options && restore->task->trial) drop_storage_clause(statement, at);
    }
    if (creates) rewrite_qualifiers(restore, statement, (Span){options, statement->tokens.count}, restore->task->name);
}
