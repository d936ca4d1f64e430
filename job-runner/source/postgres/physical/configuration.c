#include "job-runner/source/postgres/physical/configuration.h"

#include "common/base/file.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/physical/data_directory.h"
#include "job-runner/source/postgres/physical/physical.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#define OVERRIDES_FILE "postgresql.auto.conf"
#define ORIGINAL_OVERRIDES_FILE "postgresql.auto.conf.original"
#define TABLESPACES_INSIDE "allow_in_place_tablespaces = on\n"
enum { LEAST_PREPARED_TRANSACTIONS = 1000, INCLUDE_DEPTH = 10 };

// Nothing has to survive a crash. With no workers, no subscription and no job of an extension runs.
static const char COPY_SETTINGS[] = "listen_addresses = ''\nport = 5432\nfsync = off\nautovacuum = off\njit = off\n"
                                    "max_worker_processes = 0\nmax_logical_replication_workers = 0\n"
                                    "max_connections = 16\nshared_buffers = 64MB\nmaintenance_work_mem = 32MB\n"
                                    "dynamic_shared_memory_type = mmap\nhuge_pages = off\n"
                                    "log_min_messages = fatal\n" TABLESPACES_INSIDE;

static const char HELD_BACK[] =
    "\n# Holdfast: this copy does not archive, subscribe, wait for standbys or run jobs. To let it take the "
    "original's\n"
    "# place, move " ORIGINAL_OVERRIDES_FILE " over this file and restart.\n"
    "archive_mode = off\narchive_cleanup_command = ''\nrecovery_end_command = ''\nrestore_command = ''\n"
    "primary_conninfo = ''\nprimary_slot_name = ''\nsynchronous_standby_names = ''\n"
    "max_logical_replication_workers = 0\ncron.launch_active_jobs = off\ntimescaledb.max_background_workers = 0\n"
    "pg_partman_bgw.dbname = ''\n";

static const char DEFAULT_ACCESS[] = "# The original kept its pg_hba.conf outside the data directory.\n"
                                     "local all all peer\nhost all all 127.0.0.1/32 scram-sha-256\n"
                                     "host all all ::1/128 scram-sha-256\n";

static void add_shared_setting(Buffer *text, const BaseBackupFacts *facts, const char *name) {
    static const char PLAIN[] = "abcdefghijklmnopqrstuvwxyz0123456789";
    const char *value = json_text(facts->settings, name);
    if (text_only(value, PLAIN)) buffer_format(text, "%s = %s\n", name, value);
}

// The server wants room for two segments, which its defaults do not give large ones.
static void add_wal_sizes(Buffer *text, const BaseBackupFacts *facts, int64_t usual_most) {
    long long least = larger(2 * facts->segment_size / MIB, 80);
    buffer_format(text, "min_wal_size = %lldMB\nmax_wal_size = %lldMB\n", least,
                  (long long)larger(least, usual_most / MIB));
}

Buffer configuration_for_copy(const BaseBackupFacts *facts) {
    Buffer text = {0};
    buffer_add(&text, COPY_SETTINGS);
    add_wal_sizes(&text, facts, 256 * MIB);
    add_shared_setting(&text, facts, "track_commit_timestamp");
    add_shared_setting(&text, facts, "wal_log_hints");
    // The original may have raised it after the backup.
    int64_t prepared = 0;
    text_to_integer(json_text(facts->settings, "max_prepared_transactions"), &prepared);
    buffer_format(&text, "max_prepared_transactions = %lld\n",
                  (long long)larger(prepared, LEAST_PREPARED_TRANSACTIONS));
    return text;
}

Error *configuration_set_aside(const char *data_directory) {
    static const char *const REMOVED[] = {"standby.signal", "recovery.signal", "recovery.conf", SERVER_MANIFEST_FILE};
    for (size_t i = 0; i < LENGTH(REMOVED); i++) {
        auto_free char *path = text_format("%s/%s", data_directory, REMOVED[i]);
        TRY(file_remove_tree(path));
    }
    auto_free char *from = text_format("%s/" OVERRIDES_FILE, data_directory);
    auto_free char *to = text_format("%s/" ORIGINAL_OVERRIDES_FILE, data_directory);
    return rename(from, to) == 0 || errno == ENOENT ? NULL : error_errno("cannot rename %s", from);
}

static Error *confine_file(const char *path, int depth);

static Error *confine_included(const char *path, int depth) {
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISDIR(status.st_mode)) return confine_file(path, depth);
    auto_strings Strings names = {0};
    TRY(data_directory_names(path, &names));
    VECTOR_EACH(name, &names) {
        auto_free char *inner = text_format("%s/%s", path, *name);
        if (text_ends_with(*name, ".conf")) TRY(confine_file(inner, depth));
    }
    return NULL;
}

// With the original's data_directory, the server would start on the original's files.
static Error *judge_line(const char *file, const char *line, int depth, bool *leads_outside) {
    static const char *const PATHS[] = {"data_directory", "hba_file", "ident_file", "external_pid_file"};
    auto_strings Strings words = strings_split(line, " \t\r\n='");
    if (words.count < 2) return NULL;
    for (size_t i = 0; i < LENGTH(PATHS); i++) *leads_outside |= strcasecmp(words.items[0], PATHS[i]) == 0;
    if (strncasecmp(words.items[0], "include", strlen("include")) != 0) return NULL;
    auto_free char *folder = file_parent(file);
    auto_free char *included = text_format("%s/%s", folder, words.items[1]);
    *leads_outside = *words.items[1] == '/' || text_contains(words.items[1], "..") || !file_exists(included);
    return *leads_outside ? NULL : confine_included(included, depth + 1);
}

static Error *confine_file(const char *path, int depth) {
    if (depth > INCLUDE_DEPTH) return NULL;
    auto_buffer Buffer text = {0};
    auto_buffer Buffer confined = {0};
    TRY(file_read(path, 16 * MIB, &text));
    for (const char *at = buffer_text(&text); *at;) {
        size_t length = strcspn(at, "\n");
        auto_secret char *line = text_slice(at, length + (at[length] == '\n'));
        bool leads_outside = false;
        TRY(judge_line(path, line, depth, &leads_outside));
        if (leads_outside) buffer_add(&confined, "# Holdfast: outside this copy: ");
        buffer_add(&confined, line);
        at += strlen(line);
    }
    if (confined.length == text.length) return NULL;
    progress_warn("the lines of %s that name files outside the data directory are commented out", basename(path));
    return data_file_write(path, buffer_text(&confined));
}

static Error *supply_missing(const char *data_directory, const char *name, const char *content) {
    auto_free char *path = text_format("%s/%s", data_directory, name);
    if (file_exists(path)) return NULL;
    if (*content)
        progress_warn("the original kept its %s outside the data directory, so the copy has a minimal one", name);
    return data_file_write(path, content);
}

static Error *write_overrides(const char *data_directory) {
    auto_free char *original = text_format("%s/" ORIGINAL_OVERRIDES_FILE, data_directory);
    auto_free char *overrides = text_format("%s/" OVERRIDES_FILE, data_directory);
    auto_free char *tablespaces = text_format("%s/pg_tblspc", data_directory);
    auto_strings Strings names = {0};
    auto_buffer Buffer text = {0};
    TRY(supply_missing(data_directory, ORIGINAL_OVERRIDES_FILE, ""));
    TRY(confine_file(original, 0));
    TRY(file_read(original, 16 * MIB, &text));
    TRY(data_directory_names(tablespaces, &names));
    if (names.count) buffer_add(&text, "\n" TABLESPACES_INSIDE);
    TRY(data_file_write(original, buffer_text(&text)));
    buffer_add(&text, HELD_BACK);
    return data_file_write(overrides, text.data);
}

Error *configuration_finish(const char *data_directory, const BaseBackupFacts *facts) {
    auto_buffer Buffer minimal = {0};
    buffer_add(&minimal, "# The original kept its postgresql.conf outside the data directory.\n");
    add_wal_sizes(&minimal, facts, GIB);
    JSON_EACH(setting, facts->settings) {
        if (text_only(text_or_empty(setting->string), "abcdefghijklmnopqrstuvwxyz_"))
            add_shared_setting(&minimal, facts, setting->string);
    }
    TRY(supply_missing(data_directory, "postgresql.conf", minimal.data));
    TRY(supply_missing(data_directory, "pg_hba.conf", DEFAULT_ACCESS));
    TRY(supply_missing(data_directory, "pg_ident.conf", ""));
    auto_free char *settings = text_format("%s/postgresql.conf", data_directory);
    TRY(confine_file(settings, 0));
    return write_overrides(data_directory);
}
