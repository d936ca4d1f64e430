// A dump is the database page for page, so each table and index is digested by its pages. That needs none of the
// application's collations, functions and modules, and never holds a whole value in memory.
#include "job-runner/source/sqlite/database.h"

#include "common/base/encoding.h"

#include <fcntl.h>
#include <unistd.h>

enum { INDEX_INTERIOR = 2, INDEX_LEAF = 10, TABLE_LEAF = 13 }; // a page's first byte
enum { SCHEMA_TYPE, SCHEMA_NAME, SCHEMA_TABLE, SCHEMA_SQL };
enum { PAGE_TREE, PAGE_NUMBER, PAGE_KIND, PAGE_CELLS };

static const char *column(sqlite3_stmt *row, int index) {
    const char *text = (const char *)sqlite3_column_text(row, index);
    return text ? text : "";
}

static Error *prepare(sqlite3 *database, const char *sql, sqlite3_stmt **statement) {
    int code = sqlite3_prepare_v2(database, sql, -1, statement, NULL);
    return code == SQLITE_OK ? NULL : sqlite_failure(database, code, REASON_QUERY_FAILED);
}

static Error *add_schema(sqlite3 *database, Fingerprint *fingerprint) {
    auto_statement sqlite3_stmt *row = NULL;
    TRY(prepare(database, "SELECT type, name, tbl_name, sql FROM main.sqlite_master", &row));
    int code = SQLITE_OK;
    while ((code = sqlite3_step(row)) == SQLITE_ROW) {
        auto_free char *object = text_format("%s %s", column(row, SCHEMA_TYPE), column(row, SCHEMA_NAME));
        const char *sql = column(row, SCHEMA_SQL);
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_EXISTENCE, .object = object}, "");
        // Not ASPECT_DEFINITION, which may differ between versions: SQLite keeps the text as it was given.
        fingerprint_add(fingerprint, (EntryName){.aspect = "SQL", .object = object}, sha256_hex(sql, strlen(sql)).text);
    }
    return code == SQLITE_DONE ? NULL : sqlite_failure(database, code, REASON_QUERY_FAILED);
}

static Error *add_settings(sqlite3 *database, Fingerprint *fingerprint) {
    static const char *const PRAGMAS[] = {"user_version", "application_id", "encoding", "page_size", "auto_vacuum"};
    for (size_t i = 0; i < LENGTH(PRAGMAS); i++) {
        auto_free char *sql = text_format("PRAGMA %s", PRAGMAS[i]);
        auto_strings Strings values = {0};
        TRY(sqlite_query(database, sql, &values));
        fingerprint_add(fingerprint, (EntryName){.aspect = PRAGMAS[i], .object = "the database"},
                        values.count ? values.items[0] : "");
    }
    return NULL;
}

typedef struct {
    char *name;
    RowDigest pages;
    int64_t rows;
} Tree;

static void tree_free(Tree *tree) {
    free(tree->name);
    row_digest_free(&tree->pages);
    *tree = (Tree){0};
}

static void add_tree(Fingerprint *fingerprint, const Strings *indexes, const Tree *tree) {
    if (!tree->name) return;
    bool is_index = sorted_strings_contain(indexes, tree->name);
    auto_free char *object = text_format("%s %s", is_index ? "index" : "table", tree->name);
    fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object},
                    row_digest_label(&tree->pages).text);
    if (!is_index && !text_starts_with(tree->name, "sqlite_"))
        fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_ROWS, .object = object}, tree->rows);
}

// dbstat gives one tree after another, and first the schema's, which holds counters that every write changes.
static Error *add_trees(sqlite3 *database, const char *path, size_t page_size, Fingerprint *fingerprint) {
    auto_strings Strings indexes = {0};
    auto_statement sqlite3_stmt *row = NULL;
    TRY(sqlite_query(database, "SELECT name FROM main.sqlite_master WHERE type = 'index'", &indexes));
    strings_sort(&indexes);
    TRY(sqlite_query(database, "PRAGMA temp_store = MEMORY", NULL));
    TRY(sqlite_query(database, "CREATE VIRTUAL TABLE temp.pages USING dbstat(main)", NULL));
    TRY(prepare(database,
                "SELECT name, pageno, pagetype, ncell FROM temp.pages "
                "WHERE name NOT IN ('sqlite_schema', 'sqlite_master')",
                &row));
    auto_close int file = open(path, O_RDONLY | O_CLOEXEC);
    auto_free uint8_t *page = allocate(page_size + 1);
    CLEANUP(tree_free) Tree tree = {0};
    int code = SQLITE_OK;
    while ((code = sqlite3_step(row)) == SQLITE_ROW) {
        if (!text_equal(tree.name, column(row, PAGE_TREE))) {
            add_tree(fingerprint, &indexes, &tree);
            tree_free(&tree);
            tree.name = text_copy(column(row, PAGE_TREE));
        }
        if (pread(file, page, page_size, (sqlite3_column_int64(row, PAGE_NUMBER) - 1) * (off_t)page_size) < 0)
            return error_errno("cannot read %s", path);
        row_digest_add(&tree.pages, page, page_size);
        // A table without rowid is kept like an index, with rows in its interior pages too.
        bool holds_rows = *page == TABLE_LEAF || *page == INDEX_LEAF || *page == INDEX_INTERIOR;
        if (holds_rows && !text_equal(column(row, PAGE_KIND), "overflow"))
            tree.rows += sqlite3_column_int(row, PAGE_CELLS);
    }
    add_tree(fingerprint, &indexes, &tree);
    return code == SQLITE_DONE ? NULL : sqlite_failure(database, code, REASON_QUERY_FAILED);
}

Error *sqlite_fingerprint(const char *path, Fingerprint *fingerprint) {
    size_t page_size = (size_t)sqlite_read_header(path).page_size;
    auto_database sqlite3 *database = NULL;
    TRY(sqlite_open_copy(path, &database));
    TRY(add_schema(database, fingerprint));
    TRY(add_settings(database, fingerprint));
    return add_trees(database, path, page_size, fingerprint);
}
