// What lets restores take turns, and one finish or remove what another has left.
#include "job-runner/source/mysql/restore/restore.h"

#include "common/base/encoding.h"
#include "common/base/file.h"
#include "job-runner/report/progress.h"

#include <signal.h>
#include <unistd.h>

enum { PIECE_SIZE = 128 << 10, NOT_SUPPORTED = 1235 };

static Error *busy(const Restore *self) {
    return FAIL(REASON_TARGET_IN_USE, "Wait for it to end.", "another restore into \"%s\" is running",
                self->task->name);
}

static Error *expect_lock(void *self, const Row *row) {
    return text_equal(row->cells[0], "1") ? NULL : busy(self);
}

// A restore holds one lock throughout. Each of its sessions that changes something holds a second, since the server
// may go on with a statement after the runner has died.
Error *mysql_wait_for_others(Restore *self) {
    auto_free char *sql =
        text_format("SELECT GET_LOCK('%s', 10) AND GET_LOCK('%s_writing', 3600)", self->staging, self->staging);
    auto_error Error *error = mysql_each_row(&self->server, NULL, sql, (RowHandler){expect_lock, self});
    self->has_locks = !error;
    if (self->has_locks) buffer_format(&self->opening, "DO GET_LOCK('%s_writing', 3600);\n", self->staging);
    return mysql_error_number(error) == NOT_SUPPORTED ? NULL : TAKE(error); // as in some Galera clusters
}

Error *mysql_lock(Restore *self) {
    if (self->lock || !self->has_locks) return NULL;
    TRY(session_open(&self->server, NULL, &self->lock));
    auto_free char *sql = text_format("SELECT GET_LOCK('%s', 10);", self->staging);
    return session_run(self->lock, sql, (RowHandler){expect_lock, self});
}

Error *mysql_change(const Restore *self, const char *sql) {
    auto_free char *script = text_format("%s%s", buffer_text(&self->opening), sql);
    return mysql_execute(&self->server, NULL, script);
}

Error *mysql_run_script(const Restore *self, int script) {
    auto_strings Strings argv = mysql_client_command(&self->server, NULL);
    lseek(script, 0, SEEK_SET);
    // The signal that the runner's death sends is one that the client ignores.
    return mysql_explain(process_run(&(ProcessOptions){.argv = &argv,
                                                       .environment = &self->server.environment,
                                                       .failure_reason = REASON_RESTORE_FAILED,
                                                       .input = script,
                                                       .stop_signal = SIGURG},
                                     NULL));
}

static void extend_digest(HexDigest *digest, const void *piece, size_t length) {
    auto_free char *both = text_format("%s%s", digest->text, sha256_hex(piece, length).text);
    *digest = sha256_hex(both, strlen(both));
}

// Whoever may write in the target could plant a script there for an administrator's restore to run. Nobody else can
// make a view with this login as its definer, so one holds the script's digest.
Error *restore_record_write(const Restore *self, int script, int64_t from) {
    auto_free char *table = mysql_qualified(staging_database(self), RECORD_PENDING);
    auto_free char *seal = mysql_qualified(staging_database(self), RECORD_SEAL);
    auto_buffer Buffer sql = {0};
    buffer_format(&sql, "CREATE TABLE %s (position BIGINT PRIMARY KEY, script MEDIUMBLOB) ENGINE = InnoDB;\n", table);
    auto_free uint8_t *piece = allocate(PIECE_SIZE);
    auto_free char *hex = allocate(2 * PIECE_SIZE + 1);
    HexDigest digest = {""};
    for (ssize_t length = 0; (length = pread(script, piece, PIECE_SIZE, from)); from += length) {
        if (length < 0) return error_errno("cannot read a temporary file");
        extend_digest(&digest, piece, (size_t)length);
        hex_encode(piece, (size_t)length, hex);
        buffer_format(&sql, "INSERT INTO %s VALUES (%lld, 0x%s);\n", table, (long long)from, hex);
        if (sql.length < MIB) continue;
        TRY(mysql_change(self, sql.data));
        buffer_free(&sql);
    }
    buffer_format(&sql, "CREATE VIEW %s AS SELECT '%s' AS digest;", seal, digest.text);
    return mysql_change(self, sql.data);
}

Error *restore_record_state(const Restore *self, const char *database, RecordState *state) {
    auto_free char *name = mysql_literal(database);
    auto_free char *sql = text_format("%sSELECT table_name FROM information_schema.tables WHERE table_schema = %s AND "
                                      "table_name IN ('" RECORD_PENDING "', '" RECORD_DUE "')",
                                      buffer_text(&self->opening), name);
    auto_strings Strings found = {0};
    TRY(mysql_column(&self->server, NULL, sql, &found));
    *state = strings_contain(&found, RECORD_DUE) ? RECORD_IS_DUE : found.count ? RECORD_IS_PENDING : RECORD_IS_ABSENT;
    return NULL;
}

typedef struct {
    int script;
    HexDigest digest;
} Recalled;

static Error *add_piece(void *context, const Row *row) {
    Recalled *recalled = context;
    extend_digest(&recalled->digest, row->cells[0], strlen(row->cells[0]));
    return file_write_all(recalled->script, row->cells[0], strlen(row->cells[0]), "a temporary file");
}

Error *restore_record_finish(const Restore *self, const char *database) {
    auto_close int script = -1;
    TRY(spool_open(&script));
    auto_free char *settings = mysql_session_settings(&self->server);
    auto_free char *opening = text_format("%s%s", settings, buffer_text(&self->opening));
    TRY(file_write_all(script, opening, strlen(opening), "a temporary file"));
    Recalled recalled = {.script = script};
    TRY(mysql_each_row(&self->server, database, "SELECT script FROM " RECORD_DUE " ORDER BY position",
                       (RowHandler){add_piece, &recalled}));
    auto_free char *sql =
        text_format("SELECT 1 FROM information_schema.views WHERE table_name = '" RECORD_SEAL "' AND " TABLE_IS_HERE
                    " AND LOCATE('%s', view_definition) AND definer = CURRENT_USER()",
                    recalled.digest.text);
    auto_strings Strings sealed = {0};
    TRY(mysql_column(&self->server, database, sql, &sealed));
    if (!sealed.count || !*recalled.digest.text)
        return error_new(REASON_FOREIGN_RECORD, "its last steps were written down by another user");
    return mysql_run_script(self, script);
}

static Error *add_leftover(void *objects, const Row *row) {
    if (kind_named(row->cells[0]) != KIND_COUNT) objects_add(objects, kind_named(row->cells[0]), row->cells[1]);
    return NULL;
}

#define IS_LEFTOVER(schema, name) " WHERE " IS_HERE(schema) " AND LOCATE('" STAGING_PREFIX "', " name ") = 1;\n"

// clang-format off
static const char LEFTOVERS_QUERY[] =
    "SELECT 'event', event_name FROM information_schema.events"
        IS_LEFTOVER("event_schema", "event_name")
    "SELECT routine_type, routine_name FROM information_schema.routines"
        IS_LEFTOVER("routine_schema", "routine_name")
    "SELECT IF(table_type = 'VIEW', 'view', 'table'), table_name FROM information_schema.tables"
        IS_LEFTOVER("table_schema", "table_name");
// clang-format on

Error *mysql_find_leftovers(const Restore *self, Strings *databases, Objects *in_target) {
    auto_free char *sql = text_format(
        "%sSELECT schema_name FROM information_schema.schemata WHERE schema_name IN ('%s', '%s') ORDER BY 1 DESC",
        buffer_text(&self->opening), self->staging, self->old);
    TRY(mysql_column(&self->server, NULL, sql, databases));
    auto_error Error *error =
        mysql_each_row(&self->server, self->task->name, LEFTOVERS_QUERY, (RowHandler){add_leftover, in_target});
    return error_is(error, REASON_DATABASE_NOT_FOUND) ? NULL : TAKE(error);
}

Error *mysql_remove_leftovers(const Restore *self) {
    auto_strings Strings databases = {0};
    auto_objects Objects in_target = {0};
    TRY(mysql_find_leftovers(self, &databases, &in_target));
    auto_buffer Buffer sql = {0};
    OBJECTS_EACH(object, &in_target) {
        add_drop(&sql, object->kind, target_reference(self, object->name));
    }
    VECTOR_EACH(database, &databases) {
        buffer_format(&sql, "DROP DATABASE IF EXISTS %s;\n", *database);
    }
    return sql.length ? mysql_change(self, sql.data) : NULL;
}

// A server that crashes within a RENAME may leave it half done, before MySQL 8.0 and MariaDB 10.6 or with MyISAM.
static Error *refuse_half_rename(const Restore *self) {
    auto_free char *target = mysql_literal(self->task->name);
    auto_free char *sql = text_format(
        "SELECT CONCAT(table_schema, '.', table_name) FROM information_schema.tables WHERE table_schema = '%s' UNION "
        "ALL "
        "SELECT CONCAT(table_schema, '.', table_name) FROM information_schema.tables WHERE table_schema = %s AND "
        "LOCATE('" STAGING_PREFIX "old_', table_name) = 1",
        self->old, target);
    auto_strings Strings moved = {0};
    TRY(mysql_column(&self->server, NULL, sql, &moved));
    auto_free char *names = names_summary(&moved);
    return moved.count ? FAIL(REASON_TARGET_IN_USE, "Rename them back or drop them, and restore again.",
                              "the server stopped halfway through exchanging the tables, and these hold what the "
                              "target held: %s",
                              names)
                       : NULL;
}

Error *mysql_recover(RestoreTask *task) {
    Restore *self = task->state;
    TRY(mysql_lock(self));
    const char *const places[] = {self->staging, task->name};
    for (size_t i = 0; i < LENGTH(places); i++) {
        RecordState state = RECORD_IS_ABSENT;
        TRY(restore_record_state(self, places[i], &state));
        if (state == RECORD_IS_PENDING) TRY(refuse_half_rename(self));
        auto_error Error *error = state == RECORD_IS_DUE ? restore_record_finish(self, places[i]) : NULL;
        if (error && !mysql_is_refusal(error) && !error_is(error, REASON_FOREIGN_RECORD)) return TAKE(error);
        if (error)
            progress_warn("an interrupted restore published the tables of \"%s\", but cannot be finished: %s",
                          task->name, error->message);
    }
    return mysql_remove_leftovers(self);
}
