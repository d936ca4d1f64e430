#include "job-runner/source/redis/info.h"

#include "job-runner/source/tools.h"

#define ASPECT_COUNT "count"
#define LARGEST_NUMBER ((int64_t)1 << 48) // so that sums of what a server says cannot overflow

char *info_text(const char *info, const char *field) {
    auto_free char *marker = text_format("\n%s:", field);
    const char *found = strstr(info, marker);
    return found ? text_slice(found + strlen(marker), strcspn(found + strlen(marker), "\r\n")) : NULL;
}

static int64_t number_at(const char *digits) {
    return digits ? larger(0, smaller(strtoll(digits, NULL, 10), LARGEST_NUMBER)) : 0;
}

int64_t info_number(const char *info, const char *field) {
    auto_free char *text = info_text(info, field);
    return text ? number_at(text) : -1;
}

static Strings lines_that_start(const char *info, const char *prefix) {
    auto_strings Strings all = strings_split(info, "\r\n");
    Strings lines = {0};
    VECTOR_EACH(line, &all) {
        if (text_starts_with(*line, prefix)) strings_add(&lines, *line);
    }
    return lines;
}

// Of a line such as "db0:keys=3,expires=1".
static int64_t keys_of(const char *line) {
    return number_at(version_after(line, ":keys="));
}

// A hash goes with its last field. Redis and Valkey each have a name for those with fields that expire.
static int64_t lasting_keys_of(const char *line) {
    return larger(0, keys_of(line) - number_at(version_after(line, ",expires=")) -
                         number_at(version_after(line, ",subexpiry=")) -
                         number_at(version_after(line, ",keys_with_volatile_items=")));
}

int64_t info_count_keys(const char *info) {
    auto_strings Strings lines = lines_that_start(info, "db");
    int64_t keys = 0;
    VECTOR_EACH(line, &lines) {
        keys = smaller(keys + keys_of(*line), LARGEST_NUMBER);
    }
    return keys;
}

int64_t info_count_databases(const char *info) {
    auto_strings Strings lines = lines_that_start(info, "db");
    int64_t count = 0;
    VECTOR_EACH(line, &lines) {
        if (keys_of(*line)) count = larger(count, number_at(*line + strlen("db")) + 1);
    }
    return count;
}

Strings info_modules(const char *info) {
    static const char PREFIX[] = "module:name=";
    auto_strings Strings lines = lines_that_start(info, PREFIX);
    Strings names = {0};
    VECTOR_EACH(line, &lines) {
        auto_free char *name = text_slice(*line + strlen(PREFIX), strcspn(*line + strlen(PREFIX), ","));
        if (!text_equal(name, "vectorset") && !text_equal(name, "lua")) strings_add(&names, text_printable(name));
    }
    return names;
}

void info_add_counts(const char *info, bool is_source, Fingerprint *fingerprint) {
    auto_strings Strings lines = lines_that_start(info, "db");
    VECTOR_EACH(line, &lines) {
        auto_free char *object = text_format("database %lld", (long long)number_at(*line + strlen("db")));
        EntryName name = {.aspect = ASPECT_ROWS, .object = object};
        if (!keys_of(*line)) continue;
        if (is_source && !lasting_keys_of(*line)) fingerprint_exempt(fingerprint, name);
        if (is_source && lasting_keys_of(*line) < keys_of(*line))
            fingerprint_add_range(fingerprint, name, lasting_keys_of(*line), keys_of(*line));
        else
            fingerprint_add_number(fingerprint, name, keys_of(*line));
    }
    fingerprint_add_number(fingerprint, (EntryName){.aspect = ASPECT_COUNT, .object = "the list of functions"},
                           larger(0, info_number(info, "number_of_functions")));
}

void info_exempt_counts(Fingerprint *fingerprint) {
    fingerprint_exempt(fingerprint, (EntryName){.aspect = ASPECT_ROWS});
    fingerprint_exempt(fingerprint, (EntryName){.aspect = ASPECT_COUNT});
}

// But for ours, and those of a health probe. -1 if the server does not say.
static int64_t count_commands(const char *info) {
    static const char HARMLESS[] = " auth hello info ping replconf sync ";
    auto_strings Strings lines = lines_that_start(info, "cmdstat_");
    int64_t calls = text_contains(info, "# Commandstats") ? 0 : -1;
    VECTOR_EACH(line, &lines) {
        const char *name = *line + strlen("cmdstat_");
        auto_free char *word = text_format(" %.*s ", (int)strcspn(name, ":"), name);
        if (!strstr(HARMLESS, word)) calls = (calls + number_at(version_after(name, ":calls="))) % LARGEST_NUMBER;
    }
    return calls;
}

static bool stays(const char *before, const char *after, const char *field) {
    return info_number(before, field) >= 0 && info_number(before, field) == info_number(after, field);
}

bool info_shows_no_write(const char *before, const char *after) {
    auto_free char *run = info_text(before, "run_id");
    auto_free char *later_run = info_text(after, "run_id");
    // We may be given a snapshot that was begun earlier, for a replica.
    if (!text_equal(run, later_run) || info_number(before, "rdb_bgsave_in_progress") > 0) return false;
    // Each save sets the count of changes back.
    bool no_change = stays(before, after, "rdb_saves") && stays(before, after, "rdb_changes_since_last_save");
    bool no_command = count_commands(before) >= 0 && count_commands(before) == count_commands(after);
    return stays(before, after, "evicted_keys") && (no_change || no_command);
}
