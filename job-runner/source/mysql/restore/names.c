#include "job-runner/source/mysql/restore/restore.h"

#include "common/base/encoding.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

static char *hashed_name(const char *role, const char *name) {
    return text_format(STAGING_PREFIX "%s_%.16s", role, sha256_hex(name, strlen(name)).text);
}

char *interim_name(const char *name) {
    return hashed_name("key", name);
}

const char *staging_database(const Restore *self) {
    return self->own_databases ? self->staging : self->task->name;
}

char *staged_name(const Restore *self, const char *name) {
    return self->own_databases ? text_copy(name) : hashed_name("new", name);
}

char *staged_reference(const Restore *self, const char *name) {
    auto_free char *staged = staged_name(self, name);
    return mysql_qualified(staging_database(self), staged);
}

char *target_reference(const Restore *self, const char *name) {
    return mysql_qualified(self->task->name, name);
}

// Neither a view nor a table with triggers can change its database. A foreign key is led back within one.
bool stays_in_target(const Restore *self, const Object *table) {
    return !self->own_databases || table->kind == KIND_VIEW || table->has_triggers || table->is_referenced;
}

char *old_reference(const Restore *self, const Object *table) {
    if (!stays_in_target(self, table)) return mysql_qualified(self->old, table->name);
    auto_free char *name = hashed_name("old", table->name);
    return target_reference(self, name);
}

bool is_source_database(const Restore *self, const char *name) {
    const char *source = contents_database(&self->dump);
    bool folds = self->source_folding ? !text_equal(self->source_folding, "0") : self->live.fold_table_names;
    return folds ? strcasecmp(name, source) == 0 : text_equal(name, source);
}

char *database_clauses(const Restore *self, bool creating) {
    const char *character_set = text_or_empty(self->options.character_set),
               *collation = text_or_empty(self->options.collation);
    Buffer sql = {0};
    if (text_only(character_set, NAME_CHARACTERS)) buffer_format(&sql, " CHARACTER SET %s", character_set);
    if (text_only(collation, NAME_CHARACTERS)) buffer_format(&sql, " COLLATE %s", collation);
    auto_free char *comment = mysql_literal(text_or_empty(self->options.comment));
    if (self->options.comment && self->dialect.mariadb && self->dialect.version >= 10005)
        buffer_format(&sql, " COMMENT %s", comment);
    // Changing it on a database that exists takes a right of its own, and each table says what it wants anyway.
    if (creating && self->options.encrypted && !self->dialect.mariadb && !self->task->trial)
        buffer_add(&sql, " /*!80016 ENCRYPTION 'Y' */");
    return buffer_take(&sql);
}

void add_drop(Buffer *sql, ObjectKind kind, char *owned_reference) {
    bool package =
        kind == KIND_PACKAGE || kind == KIND_PACKAGE_BODY; // older servers know them in Oracle's dialect alone
    buffer_format(sql, "%sDROP %s IF EXISTS %s;%s\n", package ? "SET sql_mode = ORACLE; " : "", kind_word(kind),
                  owned_reference, package ? " SET sql_mode = '';" : "");
    free(owned_reference);
}

Error *with_true_names(const Restore *self, Error *error) {
    if (!error) return NULL;
    OBJECTS_EACH(object, &self->dump.objects) {
        auto_free char *staged = self->own_databases ? text_copy(self->staging) : staged_name(self, object->name);
        const char *found = strstr(error->message, staged);
        if (found)
            text_replace(&error->message,
                         text_printable(text_format("%.*s%s%s", (int)(found - error->message), error->message,
                                                    self->own_databases ? self->task->name : object->name,
                                                    found + strlen(staged))));
    }
    return error;
}
