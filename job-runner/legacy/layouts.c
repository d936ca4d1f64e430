#include "job-runner/legacy/layouts.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/spec/cel.h"
#include "common/spec/schedule.h"
#include "job-runner/store/restic/program.h"
#include "job-runner/store/telegram/index.h"

#include <ctype.h>

#define DIGITS "0123456789"
#define TIME_STAMP "[0-9]{8}-[0-9]{6}"
enum { NAME_LIMIT = 63 };

void old_items_free(OldItems *items) {
    VECTOR_EACH(item, items) {
        free(item->id);
        free(item->name);
        free(item->location);
    }
    free(items->items);
}

static char *plain_asset_name(const char *path) {
    auto_free char *words = text_copy(path + larger(0, (int64_t)strlen(path) - NAME_LIMIT));
    for (char *letter = words; *letter; letter++) *letter = isalnum((unsigned char)*letter) ? *letter : '-';
    auto_strings Strings parts = strings_split(words, "-");
    return parts.count ? strings_join(&parts, "-") : text_copy("root");
}

// Paths that differ only in letters outside ASCII would have the same plain name.
char *asset_name(const char *path) {
    auto_free char *plain = plain_asset_name(path);
    const char *letter = path;
    while (*letter && isascii(*letter)) letter++;
    return *letter ? text_format("%.*s-%.6s", NAME_LIMIT - 7, plain, sha256_hex(path, strlen(path)).text) : TAKE(plain);
}

// A schedule may have the plain name for such a path too.
static char *asset_name_in(const Schedule *schedule, const char *path) {
    auto_free char *name = asset_name(path);
    VECTOR_EACH(set, &schedule->spec->files) {
        if (text_equal(set->name, name)) return TAKE(name);
    }
    return plain_asset_name(path);
}

static const Strings *own_databases(const Schedule *schedule) {
    return &source_database_choice(&schedule->spec->source)->databases;
}

static const char *old_name(const Schedule *schedule, const Destination *destination) {
    return text_or(destination->spec->legacy.name, schedule->name);
}

static const char *only_database(const Schedule *schedule, const Destination *destination) {
    return own_databases(schedule)->count == 1 ? own_databases(schedule)->items[0] : old_name(schedule, destination);
}

// <db>-STAMP<suffix>. `stamp` is a pattern; NULL if the name has another shape.
static char *database_in(const char *file, const char *stamp) {
    auto_free char *pattern = text_format("^-%s([^-0-9][^/]*)?$", stamp);
    for (const char *dash = strchr(file + (*file != '\0'), '-'); dash; dash = strchr(dash + 1, '-'))
        if (pattern_matches(pattern, dash) && !strchr(dash + strspn(dash, "-" DIGITS), '-'))
            return text_slice(file, (size_t)(dash - file));
    return NULL;
}

static void add_rotated(const Schedule *schedule, const Destination *destination, const StoredObject *object,
                        const char *stamp, OldItems *items) {
    const char *start = strchr(object->key, '/') + 1, *inner = strchr(start, '/');
    auto_free char *id = inner ? text_slice(object->key, (size_t)(inner - object->key)) : text_copy(object->key);
    auto_free char *name = database_in(basename(id), stamp);
    if (!name || (own_databases(schedule)->count && !strings_contain(own_databases(schedule), name))) return;
    const OldItem *last = items->count ? &items->items[items->count - 1] : NULL;
    if (!last || last->destination != destination || !text_equal(last->id, id))
        *VECTOR_ADD(items) = (OldItem){.destination = destination,
                                       .kind = inner ? OLD_DIRECTORY : OLD_FILE,
                                       .id = text_copy(id),
                                       .name = TAKE(name),
                                       .location = text_copy(id)};
    OldItem *item = &items->items[items->count - 1];
    // Each later directory dump of a period is copied into the first one's folder, under a name that sorts by time.
    auto_free char *folder = inner ? file_parent(object->key) : text_copy(id);
    bool is_dump = !inner || text_equal(folder, id) || pattern_matches("-" TIME_STAMP "[^/]*$", folder + strlen(id));
    if (!is_dump || strcmp(folder, item->location) < 0) return;
    if (!text_equal(folder, item->location)) {
        text_replace(&item->location, TAKE(folder));
        item->size = item->time = 0;
    }
    item->size += object->size;
    item->time = larger(item->time, object->modified); // the stamp in the name has no zone
}

// In a bucket, each database has a folder.
static Error *list_off_site(const Schedule *schedule, const Destination *destination, OldItems *items) {
    auto_strings Strings folders = strings_copy(own_databases(schedule));
    if (!folders.count) strings_add(&folders, "");
    VECTOR_EACH(folder, &folders) {
        auto_objects ObjectList objects = {0};
        TRY(store_list(destination->store, *folder, &objects));
        VECTOR_EACH(object, &objects) {
            auto_free char *parent = file_parent(object->key);
            auto_free char *name = database_in(basename(object->key), TIME_STAMP);
            if (text_equal(parent, name) && !strchr(parent, '/'))
                add_rotated(schedule, destination, object, TIME_STAMP, items);
        }
    }
    return NULL;
}

static Error *list_backupgram(const Schedule *schedule, const Destination *destination, OldItems *items) {
    // With BACKUP_LAYOUT=snapshot, every folder has the stamps of last/.
    static const char *const FOLDERS[][2] = {{"last", TIME_STAMP},
                                             {"daily", "([0-9]{8}|" TIME_STAMP ")"},
                                             {"weekly", "([0-9]{6}|" TIME_STAMP ")"},
                                             {"monthly", "([0-9]{6}|" TIME_STAMP ")"}};
    for (size_t i = 0; i < LENGTH(FOLDERS); i++) {
        auto_objects ObjectList objects = {0};
        TRY(store_list(destination->store, FOLDERS[i][0], &objects));
        VECTOR_EACH(object, &objects) {
            add_rotated(schedule, destination, object, FOLDERS[i][1], items);
        }
    }
    if (destination->spec->s3.present) TRY(list_off_site(schedule, destination, items));
    for (size_t later = 0; later < items->count; later++) {
        OldItem *item = &items->items[later];
        for (const OldItem *other = items->items; other < item; other++)
            item->is_repeat |= other->destination == destination && other->time == item->time &&
                               other->size == item->size && text_equal(other->name, item->name);
    }
    return NULL;
}

static Error *find_message(const Destination *destination, const char *id, OldItems *items) {
    int64_t number = 0;
    if (!text_only(id, DIGITS) || !text_to_integer(id, &number)) return NULL;
    auto_json Json *document = NULL;
    TRY(telegram_fetch_document(telegram_store_bot(destination->store), number, &document));
    if (!document) return NULL;
    char *name = database_in(json_text(document, "file_name"), TIME_STAMP);
    *VECTOR_ADD(items) = (OldItem){.destination = destination,
                                   .kind = OLD_MESSAGE,
                                   .id = text_copy(id),
                                   .name = name ? name : text_copy("dump"),
                                   .location = text_copy(json_text(document, "file_id")),
                                   .size = json_integer(document, "file_size")};
    return NULL;
}

// Takes `rfc3339`, the time in the name, which survives a copy of the store.
static void add_file(const Destination *destination, const StoredObject *object, const char *name, char *rfc3339,
                     OldItems *items) {
    auto_free char *stated = rfc3339;
    int64_t time = 0;
    if (!time_parse(stated, &time)) time = object->modified;
    *VECTOR_ADD(items) = (OldItem){.destination = destination,
                                   .kind = OLD_FILE,
                                   .id = text_copy(object->key),
                                   .name = text_copy(name),
                                   .location = text_copy(object->key),
                                   .time = time,
                                   .size = object->size};
}

static Error *list_backuparr(const Schedule *schedule, const Destination *destination, OldItems *items) {
    const char *app = servarr_app_name(schedule->spec->source.servarr.app);
    auto_objects ObjectList objects = {0};
    TRY(store_list(destination->store, destination->spec->legacy.name || !*app ? old_name(schedule, destination) : app,
                   &objects));
    VECTOR_EACH(object, &objects) {
        const char *stamp =
            pattern_matches("_[-0-9]{10}T[0-9]{6}Z[.]zip$", object->key) ? strrchr(object->key, '_') + 1 : NULL;
        if (pattern_matches("^[^/]+/[^/]+[.]zip$", object->key))
            add_file(destination, object, *app ? app : old_name(schedule, destination),
                     stamp ? text_format("%.13s:%.2s:%.2sZ", stamp, stamp + 13, stamp + 15) : text_copy(""), items);
    }
    return NULL;
}

static Error *list_dbacked(const Schedule *schedule, const Destination *destination, OldItems *items) {
    const char *name = old_name(schedule, destination);
    auto_objects ObjectList objects = {0};
    TRY(store_list_top(destination->store, &objects));
    VECTOR_EACH(object, &objects) {
        if (!pattern_matches("^(dbacked|backup)_.*_[0-9]{12}$", object->key)) continue;
        const char *start = strchr(object->key, '_') + 1, *stamp = strrchr(object->key, '_') + 1;
        if (text_starts_with(start, name) && start + strlen(name) + 1 == stamp)
            add_file(destination, object, only_database(schedule, destination),
                     text_format("%.4s-%.2s-%.2sT%.2s:%.2s:00Z", stamp + 4, stamp + 2, stamp, stamp + 8, stamp + 10),
                     items);
    }
    return NULL;
}

// Both of its tag schemes have project:NAME. So do our own snapshots, beside a tag of ours.
static Error *list_backupctl(const Schedule *schedule, const Destination *destination, OldItems *items) {
    auto_free char *tag = text_format("--tag=project:%s", old_name(schedule, destination));
    auto_buffer Buffer output = {0};
    auto_sink Sink *sink = buffer_sink(&output, 64 * MIB);
    auto_error Error *error =
        restic_store_run(destination->store, (const char *const[]){"snapshots", "--json", tag, NULL}, sink);
    if (error) return error_is(error, REASON_NO_REPOSITORY) ? NULL : TAKE(error);
    auto_json Json *snapshots = json_parse_trusted(output.data);
    JSON_EACH(snapshot, snapshots) {
        bool ours = false;
        JSON_EACH(each, json_get(snapshot, "tags")) {
            ours |= text_starts_with(json_string(each, ""), "holdfast:");
        }
        JSON_EACH(entry, ours ? NULL : json_get(snapshot, "paths")) {
            const char *path = json_text(entry, "");
            bool is_dump = pattern_matches("_backup_[0-9]{8}_[0-9]{6}[^/]*$", path);
            *VECTOR_ADD(items) = (OldItem){.destination = destination,
                                           .kind = is_dump ? OLD_SNAPSHOT_FILE : OLD_SNAPSHOT_ASSETS,
                                           .id = text_copy(json_text(snapshot, "short_id")),
                                           .name = is_dump ? text_copy(only_database(schedule, destination))
                                                           : asset_name_in(schedule, path),
                                           .location = text_copy(path),
                                           .time = json_time(snapshot, "time")};
        }
    }
    return NULL;
}

static Error *list_one(const Schedule *schedule, const Destination *destination, const char *wanted_id,
                       OldItems *items) {
    LegacyLayout layout = destination->spec->legacy.layout;
    if (!layout || destination->error) return NULL;
    if (destination->spec->telegram.present) return wanted_id ? find_message(destination, wanted_id, items) : NULL;
    if (layout == LEGACY_LAYOUT_BACKUPGRAM) return list_backupgram(schedule, destination, items);
    if (layout == LEGACY_LAYOUT_BACKUPARR) return list_backuparr(schedule, destination, items);
    if (layout == LEGACY_LAYOUT_DBACKED) return list_dbacked(schedule, destination, items);
    return list_backupctl(schedule, destination, items);
}

static int newest_first(const void *a, const void *b) {
    const OldItem *first = a, *second = b;
    if (first->time != second->time) return first->time < second->time ? 1 : -1;
    int order =
        first->is_repeat != second->is_repeat ? first->is_repeat - second->is_repeat : strcmp(first->id, second->id);
    return order ? order : (int)(first->destination - second->destination);
}

Error *old_items_list(const Schedule *schedule, const char *wanted_id, OldItems *items) {
    Error *first = NULL;
    VECTOR_EACH(destination, &schedule->destinations) {
        error_keep_first(&first, error_context(list_one(schedule, destination, wanted_id, items),
                                               "the old backups on \"%s\"", destination->name));
    }
    if (items->count) qsort(items->items, items->count, sizeof *items->items, newest_first);
    return first;
}

static void add_once(Strings *list, const char *text) {
    if (!strings_contain(list, text)) strings_add(list, text);
}

static ListedBackup *entry_for(const OldItem *item, ListedBackupList *listing) {
    size_t position = 0;
    VECTOR_EACH(entry, listing) {
        if (text_equal(entry->id, item->id)) return entry;
        position += entry->time >= item->time;
    }
    ListedBackup *entry = VECTOR_INSERT(listing, position);
    *entry = (ListedBackup){.id = text_copy(item->id),
                            .time = item->time,
                            .size = item->size,
                            .has_size = true,
                            .has_pinned = true,
                            .sound = true,
                            .legacy = item->destination->spec->legacy.layout};
    return entry;
}

void old_items_describe(const OldItems *items, ListedBackupList *listing) {
    VECTOR_EACH(item, items) {
        if (item->is_repeat) continue;
        ListedBackup *entry = entry_for(item, listing);
        add_once(&entry->artifacts, item->name);
        add_once(&entry->destinations, item->destination->name);
    }
}
