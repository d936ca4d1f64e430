#include "job-runner/source/postgres/physical/scratch_copy.h"

#include "common/base/cancel.h"

#define CORRUPT(...)                 \
    FAIL(REASON_VERIFICATION_FAILED, \
         "The source itself may be damaged: run pg_amcheck on it. The earlier backups are kept.", __VA_ARGS__)

// A base backup holds unlogged tables without their rows.
static const char RELATIONS[] =
    "SELECT c.oid, c.oid::regclass, c.relkind, c.relkind = 'r' AND c.oid >= 16384, c.relpersistence = 'u' "
    "FROM pg_class c JOIN pg_am a ON a.oid = c.relam LEFT JOIN pg_index i ON i.indexrelid = c.oid "
    "WHERE c.relpersistence <> 't' AND (NOT c.relisshared OR $1::boolean) AND (a.amname = 'heap' AND c.relkind <> 'p' "
    "OR "
    "a.amname = 'btree' AND c.relkind = 'i' AND i.indisvalid AND i.indisready) ORDER BY c.relkind DESC, c.oid";
enum { OID_COLUMN, NAME_COLUMN, KIND_COLUMN, IS_USERS_COLUMN, IS_UNLOGGED_COLUMN };

static const char SORTS_DIFFERENTLY[] =
    "SELECT 1 FROM pg_database WHERE datname = current_database() AND "
    "datcollversion <> pg_database_collation_actual_version(oid) UNION SELECT 1 FROM pg_collation WHERE oid IN "
    "(SELECT unnest(indcollation) FROM pg_index) AND collversion <> pg_collation_actual_version(oid)";

typedef struct {
    RestoreTask *task;
    Fingerprint *loaded;
    const char *database;
    PGconn *connection;
    char *schema; // of amcheck
} Checker;

static void checker_free(Checker *self) {
    PQfinish(self->connection);
    free(self->schema);
}

// Event triggers and a default of read-only transactions would get in the way.
static Error *install(Checker *self) {
    SqlState state;
    TRY(sql_run(self->connection, "SET session_replication_role = replica; SET default_transaction_read_only = off",
                NULL, NULL));
    auto_error Error *error =
        sql_attempt(self->connection,
                    "CREATE EXTENSION IF NOT EXISTS amcheck SCHEMA pg_catalog; ALTER EXTENSION amcheck UPDATE", &state);
    if (error && !*state.code) return TAKE(error);
    if (error) {
        trial_note_gap(self->task, "amcheck cannot be installed (%s): use a toolsImage that has it", error->message);
        return NULL;
    }
    return sql_value(self->connection, "SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'amcheck'",
                     NULL, &self->schema);
}

// Takes `error`. What the scratch server lacks says nothing about the backup.
static Error *judge(const Checker *self, const char *relation, bool is_index, SqlState state, Error *error) {
    auto_error Error *cause = error;
    auto_free char *sorts_differently = NULL;
    if (!cause || !*state.code || cancel_requested()) return TAKE(cause);
    if (text_contains(cause->message, "could not access file \"") ||
        text_contains(cause->message, "could not load library") ||
        text_contains(cause->message, "could not create locale")) {
        trial_note_gap(self->task, "the scratch server lacks a module or a locale (%s): use a toolsImage that has it",
                       cause->message);
        return NULL;
    }
    if (!sql_state_is(state, "XX 58")) {
        trial_note_gap(self->task, "%s in \"%s\" could not be checked: %s", relation, self->database, cause->message);
        return NULL;
    }
    if (is_index) TRY(sql_value(self->connection, SORTS_DIFFERENTLY, NULL, &sorts_differently));
    if (!sorts_differently)
        return CORRUPT("amcheck finds %s in \"%s\" damaged: %s", relation, self->database, cause->message);
    trial_note_gap(self->task,
                   "the scratch server sorts text in another order than the source, so the indexes of \"%s\" cannot be "
                   "judged: use the server's own image as toolsImage",
                   self->database);
    return NULL;
}

// verify_heapam returns its findings as rows, so the first is raised like those of an index.
static char *table_check(const char *schema, const char *oid) {
    auto_free char *body =
        text_format("DECLARE finding record; BEGIN FOR finding IN SELECT * FROM %s.verify_heapam(%s::regclass, "
                    "on_error_stop => true, check_toast => true) LOOP RAISE data_corrupted USING MESSAGE = "
                    "format('block %%s: %%s', finding.blkno, finding.msg); END LOOP; END",
                    schema, oid);
    return SQL_FORMAT("DO %L", body);
}

static Error *check_relation(const Checker *self, const char *oid, const char *relation, bool is_index) {
    auto_free char *sql = is_index ? text_format("SELECT %s.bt_index_check(%s::regclass, true)", self->schema, oid)
                                   : table_check(self->schema, oid);
    SqlState state;
    Error *error = sql_attempt(self->connection, sql, &state);
    return judge(self, relation, is_index, state, error);
}

static Error *count_rows(const Checker *self, const char *relation, bool is_unlogged) {
    auto_free char *sql = text_format("SELECT count(*) FROM ONLY %s", relation);
    auto_free char *object = text_format("table %s in %s", relation, self->database);
    auto_free char *count = NULL;
    auto_error Error *error = sql_value(self->connection, sql, NULL, &count);
    if (error && !self->task->gaps.count) return TAKE(error);
    fingerprint_add(self->loaded, (EntryName){.aspect = ASPECT_ROWS, .object = object}, count);
    if (is_unlogged)
        fingerprint_note_omission(self->loaded, "the rows of the unlogged %s, which no base backup holds", object);
    return NULL;
}

static Error *check_database(Checker *self, bool with_shared_catalogs) {
    auto_rows PGresult *relations = NULL;
    TRY(install(self));
    TRY(sql_run(self->connection, RELATIONS, with_shared_catalogs ? "true" : "false", &relations));
    for (int i = 0; i < PQntuples(relations); i++) {
        const char *name = PQgetvalue(relations, i, NAME_COLUMN);
        bool is_index = *PQgetvalue(relations, i, KIND_COLUMN) == 'i';
        if (self->schema) TRY(check_relation(self, PQgetvalue(relations, i, OID_COLUMN), name, is_index));
        if (*PQgetvalue(relations, i, IS_USERS_COLUMN) == 't')
            TRY(count_rows(self, name, *PQgetvalue(relations, i, IS_UNLOGGED_COLUMN) == 't'));
    }
    return NULL;
}

Error *scratch_copy_check(const ScratchCopy *copy, RestoreTask *task, Fingerprint *loaded) {
    VECTOR_EACH(database, &copy->databases) {
        CLEANUP(checker_free) Checker self = {.task = task, .loaded = loaded, .database = *database};
        TRY(server_connect(&copy->server, *database, &self.connection));
        TRY(check_database(&self, database == copy->databases.items));
    }
    return NULL;
}
