// Exchanges the tables in one statement, and then makes the rest.
#include "job-runner/source/mysql/restore/restore.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"

#include <unistd.h>

// Other sessions queue behind a RENAME that waits, so it waits briefly and is tried again.
enum { RENAME_WAIT_SECONDS = 2, FINISH_ATTEMPTS = 3, LOCK_WAIT_TIMEOUT = 1205, DEADLOCK = 1213 };

static void add_move(Buffer *sql, char *owned_from, char *owned_to) {
    buffer_format(sql, "%s TO %s,\n", owned_from, owned_to);
    free(owned_from);
    free(owned_to);
}

static const Object *successor_of(const Restore *self, const Object *live) {
    return objects_find(&self->dump.objects, live->kind, live->name);
}

// A view is replaced where it is, unless a table takes its name.
static bool is_moved_aside(const Restore *self, const Object *live) {
    const Object *successor = successor_of(self, live);
    return live->fate == FATE_RESTORED &&
           (kind_is_stored(live->kind) || (live->kind == KIND_VIEW && successor && kind_is_stored(successor->kind)));
}

static void write_exchange(const Restore *self, Buffer *sql) {
    auto_free char *settings = mysql_session_settings(&self->server);
    auto_free char *target = mysql_identifier(self->task->name);
    auto_free char *clauses = database_clauses(self, true);
    buffer_format(sql, "%s%s", settings, buffer_text(&self->opening));
    if (self->own_databases && self->live.list.count)
        buffer_format(sql, "CREATE DATABASE IF NOT EXISTS %s;\n", self->old);
    if (self->own_databases && !self->exists)
        buffer_format(sql, "CREATE DATABASE IF NOT EXISTS %s%s;\n", target, clauses);
    buffer_format(sql, "SET lock_wait_timeout = %d;\nRENAME TABLE\n", RENAME_WAIT_SECONDS);
    OBJECTS_EACH(live, &self->live) {
        if (is_moved_aside(self, live)) add_move(sql, target_reference(self, live->name), old_reference(self, live));
    }
    OBJECTS_EACH(table, &self->dump.objects) {
        if (kind_is_stored(table->kind) && table->fate == FATE_RESTORED)
            add_move(sql, staged_reference(self, table->name), target_reference(self, table->name));
    }
    auto_free char *pending = mysql_qualified(staging_database(self), RECORD_PENDING);
    auto_free char *due = mysql_qualified(staging_database(self), RECORD_DUE);
    buffer_format(sql, "%s TO %s;\nSET lock_wait_timeout = 60;\n", pending, due);
}

// Those with triggers go first: the triggers' names are not free before, and MariaDB rewrites a trigger in a rename.
static void retire_tables(const Restore *self, bool with_triggers, Buffer *sql) {
    bool sees_all = rights_allow_globally(&self->rights, "SELECT");
    OBJECTS_EACH(live, &self->live) {
        const Object *successor = successor_of(self, live);
        bool has_triggers = live->has_triggers || (successor && successor->has_triggers);
        if (!is_moved_aside(self, live) || !stays_in_target(self, live) || has_triggers != with_triggers) continue;
        add_drop(sql, live->kind, old_reference(self, live));
        if (!successor || successor->kind != KIND_TABLE || !text_equal(live->engine, "InnoDB") ||
            (sees_all && !live->is_referenced))
            continue;
        // Foreign keys from elsewhere have followed the old table. They follow the new one back from that name, with no
        // right on their own tables, and even if the login cannot see them.
        auto_free char *name = target_reference(self, live->name);
        auto_free char *old = old_reference(self, live);
        buffer_format(sql, "RENAME TABLE %s TO %s, %s TO %s;\n", name, old, old, name);
    }
}

// All that stands in the way of the programs.
static void write_clearing(const Restore *self, Buffer *sql) {
    auto_free char *target = mysql_identifier(self->task->name);
    auto_free char *clauses = database_clauses(self, false);
    buffer_format(sql, "/* for the server */ USE %s;\n", target);
    if (*clauses) buffer_format(sql, "ALTER DATABASE %s%s;\n", target, clauses);
    buffer_add(sql, buffer_text(&self->late_defaults));
    retire_tables(self, true, sql);
    OBJECTS_EACH(live, &self->live) {
        if (!kind_is_stored(live->kind) && live->kind != KIND_TRIGGER && live->fate == FATE_RESTORED &&
            !successor_of(self, live))
            add_drop(sql, live->kind, target_reference(self, live->name));
    }
}

static void write_constraints(const Restore *self, Buffer *sql) {
    retire_tables(self, false, sql);
    buffer_add(sql, buffer_text(&self->late_constraints));
}

static void write_tidying(const Restore *self, Buffer *sql) {
    JSON_EACH(grant, self->regrants) {
        write_grant(self, grant, sql);
    }
    if (self->own_databases) {
        buffer_format(sql, "DROP DATABASE IF EXISTS %s;\nDROP DATABASE IF EXISTS %s;\n", self->old, self->staging);
        return;
    }
    OBJECTS_EACH(object, &self->dump.objects) {
        if (kind_is_stored(object->kind) ? object->fate == FATE_KEPT : object->tried && object->kind < KIND_TRIGGER)
            add_drop(sql, object->kind, staged_reference(self, object->name));
    }
    buffer_add(sql, "DROP TABLE IF EXISTS " RECORD_DUE ";\nDROP VIEW IF EXISTS " RECORD_SEAL ";\n");
}

static Error *write_part(const Restore *self, void (*write)(const Restore *, Buffer *), Sink *script) {
    auto_buffer Buffer sql = {0};
    write(self, &sql);
    return sink_write(script, sql.data, sql.length);
}

// What follows the exchange can be run again from its start, wherever it was cut short.
static Error *write_script(const Restore *self, int descriptor) {
    auto_sink Sink *script = descriptor_sink(descriptor, "a temporary file");
    TRY(write_part(self, write_exchange, script));
    int64_t after_exchange = lseek(descriptor, 0, SEEK_CUR);
    TRY(write_part(self, write_clearing, script));
    TRY(programs_write(self, KIND_VIEW, KIND_TRIGGER, script));
    TRY(write_part(self, write_constraints, script));
    TRY(programs_write(self, KIND_EVENT, KIND_EVENT, script));
    TRY(write_part(self, write_tidying, script));
    return restore_record_write(self, descriptor, after_exchange);
}

// Takes `error`, that of the script, and finishes the script if it got past the exchange.
static Error *follow_up(Restore *self, Error *error, RecordState *state) {
    for (int attempt = 0; error && attempt < FINISH_ATTEMPTS; attempt++) {
        auto_error Error *unknown = restore_record_state(self, staging_database(self), state);
        if (unknown) continue;
        // With no record, the script has either come to its end unheard, or found the staged tables gone.
        if (*state == RECORD_IS_PENDING || (*state == RECORD_IS_ABSENT && mysql_is_refusal(error))) break;
        error_free(error);
        error = *state == RECORD_IS_DUE ? restore_record_finish(self, staging_database(self))
                                        : mysql_remove_leftovers(self);
    }
    return error;
}

static Error *exchange(Restore *self, int script) {
    RestoreTask *task = self->task;
    double deadline = clock_monotonic() + (double)task->target->spec.mysql.server.connect_timeout.seconds;
    for (;;) {
        TRY(cancel_check());
        SHIELD(HOUR);
        RecordState state = RECORD_IS_DUE;
        self->created_target |= !self->exists;
        auto_error Error *error = follow_up(self, mysql_run_script(self, script), &state);
        self->staged = error && state == RECORD_IS_PENDING;
        task->target_changed = !self->staged;
        int number = mysql_error_number(error);
        if (!self->staged || (number != LOCK_WAIT_TIMEOUT && number != DEADLOCK))
            return with_true_names(self, TAKE(error));
        if (clock_monotonic() > deadline)
            return FAIL_AS(
                ERROR_TRANSIENT, REASON_TARGET_IN_USE,
                "The target is as it was. End that transaction, or stop the application, and restore again.",
                "a transaction on \"%s\" did not end within connectTimeout, and its tables cannot be exchanged before",
                task->name);
        TRY(cancel_sleep(1));
    }
}

// A proxy may have ended the lock's idle session. If another restore has the lock by now, the staging names are its.
static Error *renew_lock(Restore *self) {
    auto_error Error *lost = self->lock ? session_run(self->lock, "DO 0;", (RowHandler){0}) : NULL;
    if (!lost) return NULL;
    session_close(TAKE(self->lock));
    Error *error = mysql_lock(self);
    if (error_is(error, REASON_TARGET_IN_USE)) self->staged = false;
    return error;
}

Error *mysql_publish(RestoreTask *task) {
    Restore *self = task->state;
    auto_close int script = -1;
    TRY(spool_open(&script));
    TRY(renew_lock(self));
    TRY(write_script(self, script));
    TRY(exchange(self, script));
    return give_grants(self);
}
