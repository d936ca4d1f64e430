// integrity_check, as far as it goes without the application's own collations and functions.
#include "job-runner/source/sqlite/database.h"

#define PAGE_FINDING "*** in database"
enum { NAMED_TABLES = 5, STAND_IN_LIMIT = 1000 };

static Error *corrupt(const Strings *findings) {
    auto_free char *text = strings_join(findings, "; ");
    return FAIL(REASON_DATABASE_CORRUPT, "Repair the database, or restore an earlier backup.", "integrity_check: %s",
                text);
}

static Error *check_fully(sqlite3 *database, const char *quoted_table, bool *possible) {
    auto_free char *sql = text_format("PRAGMA integrity_check(%s)", quoted_table ? quoted_table : "3");
    auto_strings Strings findings = {0};
    auto_error Error *error = sqlite_query(database, sql, &findings);
    *possible = !error_is(error, REASON_QUERY_FAILED) || error->class != ERROR_PERMANENT;
    if (error) return *possible ? TAKE(error) : NULL;
    return findings.count && text_equal(findings.items[0], "ok") ? NULL : corrupt(&findings);
}

static int compare_nothing(void *unused, int length, const void *text, int other_length, const void *other) {
    (void)unused, (void)length, (void)text, (void)other_length, (void)other;
    return 0;
}

static void add_collation(void *unused, sqlite3 *database, int encoding, const char *name) {
    (void)unused;
    sqlite3_create_collation(database, name, encoding, NULL, compare_nothing);
}

static void compute_nothing(sqlite3_context *call, int count, sqlite3_value **arguments) {
    (void)count, (void)arguments;
    sqlite3_result_null(call);
}

// SQLite has no callback for a function that it lacks, but names it: "unknown function: NAME()".
static bool add_missing_function(sqlite3 *database) {
    const char *found = strstr(sqlite3_errmsg(database), " function: ");
    if (!found) return false;
    auto_free char *name = text_copy(found + strlen(" function: "));
    if (text_ends_with(name, "()")) name[strlen(name) - 2] = '\0';
    return sqlite3_create_function(database, name, -1, SQLITE_UTF8 | SQLITE_DETERMINISTIC | SQLITE_INNOCUOUS, NULL,
                                   compute_nothing, NULL, NULL) == SQLITE_OK;
}

// With stand-ins for what is missing, only the findings about pages mean anything. Those come first.
static Error *check_pages(const char *path) {
    auto_database sqlite3 *database = NULL;
    TRY(sqlite_open_copy(path, &database));
    sqlite3_collation_needed(database, NULL, add_collation);
    TRY(sqlite_query(database, "PRAGMA ignore_check_constraints = ON", NULL));
    for (int stand_ins = 0;; stand_ins++) {
        auto_strings Strings findings = {0};
        auto_error Error *error = sqlite_query(database, "PRAGMA quick_check(1)", &findings);
        if (!error)
            return findings.count && text_starts_with(findings.items[0], PAGE_FINDING) ? corrupt(&findings) : NULL;
        if (stand_ins == STAND_IN_LIMIT || !add_missing_function(database)) return TAKE(error);
    }
}

Error *sqlite_check(const char *path, Fingerprint *fingerprint) {
    auto_database sqlite3 *database = NULL;
    bool possible = false;
    TRY(sqlite_open_copy(path, &database));
    TRY(check_fully(database, NULL, &possible));
    if (possible) return NULL;
    TRY(check_pages(path));
    auto_strings Strings tables = {0};
    auto_strings Strings unchecked = {0};
    TRY(sqlite_query(database, "SELECT quote(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0", &tables));
    VECTOR_EACH(table, &tables) {
        TRY(check_fully(database, *table, &possible));
        if (!possible && unchecked.count <= NAMED_TABLES)
            strings_add(&unchecked, unchecked.count < NAMED_TABLES ? *table : "others");
    }
    auto_free char *names = strings_join(&unchecked, ", ");
    if (fingerprint && unchecked.count)
        fingerprint_note_omission(fingerprint,
                                  "whether the indexes and constraints of %s agree with their rows, which takes the "
                                  "application's own collation or function",
                                  names);
    return NULL;
}
