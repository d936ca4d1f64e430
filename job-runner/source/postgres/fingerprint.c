#include "job-runner/source/postgres/fingerprint.h"

enum { KIND, OBJECT, PART, RELATION, COPY_SOURCE, READABLE }; // the columns of sql/contents.sql
enum { TABLES_PER_LOCK = 500 };

// Whatever else the two sessions differ in, they print each value alike.
static const char OUTPUT_SETTINGS[] =
    "SET search_path = pg_catalog; SET DateStyle = 'ISO, MDY'; SET IntervalStyle = postgres; SET TimeZone = 'UTC'; "
    "SET extra_float_digits = 3; SET bytea_output = hex; SET lc_monetary = 'C'; SET standard_conforming_strings = on; "
    "SET xmlbinary = base64";

static const char LOCK_CAPACITY[] =
    "SELECT current_setting('max_locks_per_transaction')::bigint * current_setting('max_connections')::int";
// The table is as our snapshot has it, and the function tells of the present.
static const char WAS_REWRITTEN[] =
    "SELECT relfilenode <> pg_relation_filenode(oid) FROM pg_class WHERE oid = $1::regclass";

// In pieces, so that no object is ever in memory whole.
static const char LARGE_OBJECTS[] =
    "COPY (WITH RECURSIVE pieces (oid, number, size, hash) AS ("
    "  SELECT oid, -1::bigint, 1048576, ''::bytea FROM pg_largeobject_metadata UNION ALL "
    "  SELECT oid, number + 1, length(piece), sha256(piece) FROM pieces, lo_get(oid, (number + 1) * 1048576, 1048576) "
    "piece "
    "  WHERE size = 1048576) SELECT * FROM pieces) TO STDOUT";

char *fingerprint_prefix(const char *database) {
    return text_format("database \"%s\", ", database);
}

void fingerprinting_free(Fingerprinting *work) {
    PQclear(work->contents);
    strings_free(&work->sequences);
}

static const char *cell(const Fingerprinting *work, int row, int column) {
    return PQgetvalue(work->contents, row, column);
}

static void add_entry(void *context, const PGresult *row) {
    const Fingerprinting *work = context;
    auto_free char *object = text_format("%s%s", work->prefix, PQgetvalue(row, 0, 1));
    fingerprint_add(work->fingerprint,
                    (EntryName){.aspect = PQgetvalue(row, 0, 0), .object = object, .part = PQgetvalue(row, 0, 2)},
                    PQgetvalue(row, 0, 3));
}

static Error *read_schema(Fingerprinting *work) {
    if (work->scope->data_only) return NULL;
    return scope_query_each(work->connection, work->scope, SQL_FINGERPRINT, add_entry, work);
}

// Gives the value that nextval would have given last, or "" if it cannot be told.
static Error *read_sequence(const Fingerprinting *work, int row, char **value) {
    *value = NULL;
    auto_free char *sql =
        text_format("SELECT CASE WHEN is_called THEN last_value ELSE last_value::numeric - seqincrement END "
                    "FROM %s s JOIN pg_sequence ON seqrelid = s.tableoid",
                    cell(work, row, RELATION));
    if (text_equal(cell(work, row, READABLE), "t")) TRY(sql_value(work->connection, sql, NULL, value));
    if (!*value) *value = text_copy("");
    return NULL;
}

// Gives up the locks that were taken since the savepoint.
static Error *release_read_locks(const Fingerprinting *work) {
    return sql_run(work->connection, "ROLLBACK TO reading", NULL, NULL);
}

static Error *read_sequences(Fingerprinting *work) {
    for (int row = 0; row < PQntuples(work->contents); row++) {
        char *value = NULL;
        if (text_equal(cell(work, row, KIND), "sequence")) TRY(read_sequence(work, row, &value));
        if (value) strings_take(&work->sequences, value);
        if (value && work->unlocked) TRY(release_read_locks(work));
    }
    return NULL;
}

// No snapshot holds a sequence still, so the dump has some value between the one before it and the one after.
static Error *add_sequence(const Fingerprinting *work, int row, const char *object, const char *before) {
    EntryName name = {.aspect = "value", .object = object};
    auto_free char *now = NULL;
    TRY(read_sequence(work, row, &now));
    if (!before || text_equal(before, now)) {
        fingerprint_add(work->fingerprint, name, *now ? now : NULL);
        if (!*now) fingerprint_note_omission(work->fingerprint, "the value of %s, which the user may not read", object);
        return NULL;
    }
    auto_free char *cycles = NULL;
    int64_t one_end = 0, other_end = 0;
    TRY(sql_value(work->connection, "SELECT seqcycle FROM pg_sequence WHERE seqrelid = $1::regclass",
                  cell(work, row, RELATION), &cycles));
    if (text_equal(cycles, "f") && text_to_integer(before, &one_end) && text_to_integer(now, &other_end)) {
        fingerprint_add_range(work->fingerprint, name, one_end, other_end);
        return NULL;
    }
    fingerprint_add(work->fingerprint, name, NULL);
    fingerprint_note_omission(work->fingerprint, "the value of %s, which may have wrapped during the dump", object);
    return NULL;
}

static void digest_row(void *digest, const char *row, size_t length) {
    row_digest_add(digest, row, length);
}

static void add_unknown_rows(const Fingerprinting *work, int row, const char *object, const char *reason) {
    const char *part = cell(work, row, PART);
    fingerprint_add(work->fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object, .part = part}, NULL);
    if (!*part) fingerprint_add(work->fingerprint, (EntryName){.aspect = ASPECT_ROWS, .object = object}, NULL);
    fingerprint_note_omission(work->fingerprint, "the rows of %s, %s", cell(work, row, RELATION), reason);
}

// COPY, unlike a query, locks no index.
static Error *add_table(const Fingerprinting *work, int row, const char *object) {
    EntryName content = {.aspect = ASPECT_CONTENT, .object = object, .part = cell(work, row, PART)};
    if (!text_equal(cell(work, row, READABLE), "t")) {
        add_unknown_rows(work, row, object, "which the user may not read");
        return NULL;
    }
    // Bytes that are no valid text can be read only as they are.
    bool is_raw = text_equal(PQparameterStatus(work->connection, "server_encoding"), "SQL_ASCII");
    auto_free char *sql =
        text_format("COPY %s TO STDOUT%s", cell(work, row, COPY_SOURCE), is_raw ? " (ENCODING 'SQL_ASCII')" : "");
    auto_row_digest RowDigest digest = {0};
    TRY(sql_copy_out(work->connection, sql, digest_row, &digest));
    auto_free char *rewritten = NULL;
    if (work->unlocked) TRY(sql_value(work->connection, WAS_REWRITTEN, cell(work, row, RELATION), &rewritten));
    if (text_equal(rewritten, "t"))
        add_unknown_rows(work, row, object, "which was emptied or rewritten during the dump");
    else if (*content.part)
        fingerprint_add(work->fingerprint, content, row_digest_label(&digest).text);
    else
        fingerprint_add_rows(work->fingerprint, object, &digest);
    return NULL;
}

static Error *add_large_objects(const Fingerprinting *work) {
    auto_free char *object = text_format("%sthe large objects", work->prefix);
    if (work->scope->no_large_objects) return NULL;
    if (PQserverVersion(work->connection) < 110000) {
        fingerprint_exempt(work->fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object});
        fingerprint_note_omission(work->fingerprint, "the content of large objects, which takes PostgreSQL 11");
        return NULL;
    }
    auto_row_digest RowDigest digest = {0};
    TRY(sql_copy_out(work->connection, LARGE_OBJECTS, digest_row, &digest));
    fingerprint_add(work->fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object},
                    row_digest_label(&digest).text);
    return NULL;
}

static Error *read_data(Fingerprinting *work) {
    size_t sequence = 0;
    for (int row = 0; row < PQntuples(work->contents); row++) {
        const char *kind = cell(work, row, KIND);
        auto_free char *object = text_format("%s%s", work->prefix, cell(work, row, OBJECT));
        if (text_equal(kind, "sequence"))
            TRY(add_sequence(work, row, object, work->sequences.count ? work->sequences.items[sequence++] : NULL));
        else if (!text_equal(kind, "definition"))
            TRY(add_table(work, row, object));
        if (work->unlocked) TRY(release_read_locks(work));
    }
    return add_large_objects(work);
}

// No snapshot hides a TRUNCATE, so none may come between the dump and the fingerprint.
static Error *lock_tables(Fingerprinting *work) {
    auto_free char *capacity = NULL;
    TRY(sql_value(work->connection, LOCK_CAPACITY, NULL, &capacity));
    work->unlocked = PQntuples(work->contents) > strtoll(capacity, NULL, 10) / 2;
    if (work->unlocked) return NULL;
    auto_buffer Buffer sql = {0};
    for (int row = 0, count = PQntuples(work->contents), listed = 0; row < count; row++) {
        if (!text_equal(cell(work, row, KIND), "sequence") && text_equal(cell(work, row, READABLE), "t"))
            buffer_format(&sql, "%s ONLY %s", listed++ ? "," : "LOCK TABLE", cell(work, row, RELATION));
        if (!listed || (listed < TABLES_PER_LOCK && row < count - 1)) continue;
        buffer_add(&sql, " IN ACCESS SHARE MODE");
        TRY(sql_run(work->connection, sql.data, NULL, NULL));
        buffer_drop(&sql, sql.length);
        listed = 0;
    }
    return NULL;
}

static void exempt_aspects(Fingerprint *fingerprint, const char *words, const char *const *aspects) {
    for (; *aspects; aspects++) fingerprint_exempt(fingerprint, (EntryName){.aspect = *aspects});
    fingerprint_note_omission(fingerprint, "%s, which extraArgs leave out", words);
}
#define EXEMPT(words, ...) exempt_aspects(work->fingerprint, words, (const char *const[]){__VA_ARGS__, NULL})

static void exempt_what_is_left_out(const Fingerprinting *work) {
    if (work->scope->no_owners) EXEMPT("owners and grants", ASPECT_OWNER, ASPECT_GRANTS);
    if (work->scope->no_grants) EXEMPT("grants", ASPECT_GRANTS, ASPECT_DEFAULT_PRIVILEGES);
    if (work->scope->no_comments) EXEMPT("comments", ASPECT_COMMENTS);
    if (work->scope->no_policies)
        EXEMPT("policies and definitions", ASPECT_POLICIES, ASPECT_POLICY_CONDITIONS, ASPECT_DEFINITION,
               ASPECT_COMMENTS);
    if (work->scope->no_indexes)
        EXEMPT("the schema", ASPECT_EXISTENCE, ASPECT_DEFINITION, ASPECT_POLICIES, ASPECT_POLICY_CONDITIONS,
               ASPECT_COMMENTS, ASPECT_DEFAULT_PRIVILEGES, ASPECT_OWNER);
}

Error *fingerprinting_begin(Fingerprinting *work, char **snapshot) {
    TRY(sql_run(work->connection, OUTPUT_SETTINGS, NULL, NULL));
    if (work->scope->row_security) TRY(sql_run(work->connection, "SET row_security = on", NULL, NULL));
    TRY(sql_run(work->connection,
                work->deferrable ? "BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY DEFERRABLE"
                                 : "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
                NULL, NULL));
    if (work->given_snapshot) TRY(SQL_COMMAND(work->connection, "SET TRANSACTION SNAPSHOT %L", work->given_snapshot));
    TRY(sql_value(work->connection, "SELECT pg_export_snapshot()", NULL, snapshot));
    TRY(scope_query(work->connection, work->scope, SQL_CONTENTS, &work->contents));
    TRY(lock_tables(work));
    TRY(sql_run(work->connection, "SAVEPOINT reading", NULL, NULL));
    TRY(read_schema(work));
    exempt_what_is_left_out(work);
    TRY(read_sequences(work));
    return release_read_locks(work);
}

Error *fingerprinting_end(Fingerprinting *work) {
    TRY(read_data(work));
    return sql_run(work->connection, "COMMIT", NULL, NULL);
}

Error *fingerprinting_take(Fingerprinting *work) {
    TRY(sql_run(work->connection, OUTPUT_SETTINGS, NULL, NULL));
    TRY(scope_query(work->connection, work->scope, SQL_CONTENTS, &work->contents));
    TRY(read_schema(work));
    return read_data(work);
}
