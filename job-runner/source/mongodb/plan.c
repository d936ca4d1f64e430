#include "job-runner/source/mongodb/restore.h"

enum { LONGEST_DATABASE = 63, LONGEST_NAMESPACE = 255, USUAL_COMPRESSION = 5 };

static Error *check_name(const MongoRestore *self) {
    const RestoreTask *task = self->task;
    if (text_equal(task->artifact->name, task->name) && !self->database) return NULL;
    if (!self->database)
        return FAIL(REASON_INVALID_NAME, "Restore it to another server instead.",
                    "a dump with an oplog cannot be renamed");
    if (!*task->name || strlen(task->name) > LONGEST_DATABASE || strpbrk(task->name, "/\\. \"$") ||
        (mongo_is_internal(task->name) && !text_equal(task->artifact->name, task->name)))
        return FAIL(REASON_INVALID_NAME, "Choose one of at most 63 bytes, with no space and none of /\\.\"$",
                    "\"%s\" cannot be the name of a database", task->name);
    VECTOR_EACH(collection, &self->backup) {
        auto_free char *storage = collection_storage(collection->kind, collection->name);
        if (strlen(task->name) + 1 + strlen(storage) > LONGEST_NAMESPACE)
            return FAIL(REASON_INVALID_NAME, "Choose a shorter name.", "%s.%s would be longer than %d bytes",
                        task->name, storage, LONGEST_NAMESPACE);
    }
    return NULL;
}

static void add_database(MongoRestore *self, const char *name) {
    if (!mongo_is_internal(name) && !strings_contain(&self->databases, name)) strings_add(&self->databases, name);
}

static void find_databases(MongoRestore *self) {
    if (self->database) return strings_add(&self->databases, self->database);
    VECTOR_EACH(collection, &self->backup) {
        if (collection == self->backup.items || !text_equal(collection[-1].database, collection->database))
            add_database(self, collection->database);
    }
    JSON_EACH(name, json_get(self->task->survey, "oplogDatabases")) {
        add_database(self, json_text(name, ""));
    }
    strings_sort(&self->databases);
}

static const char *name_in_backup(const MongoRestore *self, const char *database) {
    return self->database ? text_or_empty(self->task->artifact->name) : database;
}

// Their collection can be neither dropped nor renamed, so it is emptied, which the role restore may not do.
static Error *plan_functions(MongoRestore *self, const Collection *present, bool *occupied) {
    RestorePlan *plan = &self->task->plan;
    const char *database = present->database;
    const char *wanted =
        json_string(json_member(json_get(self->task->survey, "functions"), name_in_backup(self, database)), "");
    bool readable = mongo_may(self, "find", database, STORED_FUNCTIONS),
         removable = mongo_may(self, "remove", database, STORED_FUNCTIONS);
    auto_row_digest RowDigest digest = {0};
    if (readable) TRY(collection_digest(&self->server, present, &digest, NULL));
    if (readable && !digest.rows) return NULL;
    if (!readable && !removable) {
        plan_note(&plan->differences,
                  "stored functions that %s has stay as they are, since the user may not remove them", database);
        return NULL;
    }
    *occupied = true;
    if (!removable && text_equal(row_digest_label(&digest).text, wanted)) {
        self->keeps_functions = true;
        return NULL;
    }
    auto_free char *object = text_format("%s." STORED_FUNCTIONS, database);
    if (!removable) plan_add_problem(plan, mongo_missing_right(self, "remove", object, "readWrite", database));
    plan_note(wanted ? &plan->replaced : &plan->lost, "the stored functions of %s", database);
    strings_add(&self->stale_functions, database);
    return NULL;
}

static Error *plan_present(MongoRestore *self, const Collection *present, Strings *occupied) {
    RestorePlan *plan = &self->task->plan;
    bool occupies = false;
    if (self->database && text_starts_with(present->name, STAGED_PREFIX)) plan->needs_recovery = true;
    if (text_equal(present->name, JOURNAL_COLLECTION) && self->database && self->reads)
        TRY(mongo_is_committed(&self->server, self->database, &occupies));
    if (text_equal(present->name, STORED_FUNCTIONS)) {
        TRY(plan_functions(self, present, &occupies));
    } else if (collection_is_users(present)) {
        bool is_replaced = collections_find(&self->backup, name_in_backup(self, present->database), present->name);
        strings_take(is_replaced ? &plan->replaced : &plan->lost,
                     text_printable(collection_label(present, !self->database)));
        occupies = true;
    }
    if (occupies && !(occupied->count && text_equal(occupied->items[occupied->count - 1], present->database)))
        strings_add(occupied, present->database);
    return NULL;
}

// Its other databases stay, but a server that has any is not what such a dump is meant for unless overwrite says so.
static Error *plan_other_databases(MongoRestore *self) {
    RestorePlan *plan = &self->task->plan;
    auto_strings Strings all = {0};
    TRY(mongo_databases(&self->server, &all));
    VECTOR_EACH(database, &all) {
        if (sorted_strings_contain(&self->databases, *database)) continue;
        plan_note(&plan->kept, "database %s, which the backup lacks", *database);
        if (!self->task->overwrite) plan_add_problem(plan, target_not_empty("database", *database));
    }
    plan_note(&plan->kept, "the server's users and roles, to which those of the backup are added");
    return NULL;
}

// The size on disk is the source's where that was known, and otherwise a low guess.
static void plan_room(MongoRestore *self) {
    const RestoreTask *task = self->task;
    int64_t bytes = 0;
    VECTOR_EACH(collection, &self->backup) {
        bytes += collection->bytes;
    }
    int64_t stored = task->artifact->facts.stored_bytes,
            needed = stored ? smaller(stored, bytes) : bytes / USUAL_COMPRESSION;
    auto_json Json *stats = NULL;
    error_free(mongo_run(&self->server, "admin", json_build("{'dbStats':1}"), &stats));
    if (!stats && self->database)
        error_free(mongo_run(&self->server, self->database, json_build("{'dbStats':1}"), &stats));
    int64_t room = json_integer(stats, "fsTotalSize") - json_integer(stats, "fsUsedSize");
    bool reuses_room = !mongo_is_staging(self) && task->plan.safety_source.present;
    if (json_integer(stats, "fsTotalSize") && room < needed && !reuses_room && !task->plan.needs_recovery)
        plan_add_problem(
            &self->task->plan,
            FAIL(REASON_DISK_FULL, "Free some space or enlarge the volume: the old data stays until the new is whole.",
                 "the server needs about %s of room, but has %s", size_label(needed).text, size_label(room).text));
}

static void plan_versions(MongoRestore *self) {
    RestorePlan *plan = &self->task->plan;
    const char *source = text_or_empty(self->task->artifact->origin.server_version);
    int64_t gap = version_rank(self->server.version, MONGODB_FAMILY.parts) - version_rank(source, MONGODB_FAMILY.parts);
    if (!*source || !gap) return;
    fingerprint_exempt(plan->exemptions, (EntryName){.aspect = ASPECT_DEFINITION});
    fingerprint_note_omission(plan->exemptions,
                              "the options of collections and indexes, which another version prints differently");
    if (gap < 0)
        plan_note(&plan->differences, "the backup is of MongoDB %s, and the target's %s may lack what it uses", source,
                  self->server.version);
}

// With an oplog mongorestore builds the indexes itself, and documents may then expire before they are compared.
static void plan_expiry(MongoRestore *self) {
    Fingerprint *exemptions = self->task->plan.exemptions;
    bool any = false;
    VECTOR_EACH(collection, &self->backup) {
        if (self->database || self->task->trial || !collection_expires(collection)) continue;
        auto_free char *object = collection_label(collection, true);
        fingerprint_exempt(exemptions, (EntryName){.aspect = ASPECT_ROWS, .object = object});
        fingerprint_exempt(exemptions, (EntryName){.aspect = ASPECT_CONTENT, .object = object});
        any = true;
    }
    if (any) fingerprint_note_omission(exemptions, "the documents of collections with a TTL, which may have expired");
}

static SourceSpec safety_source(const MongoRestore *self, const Strings *occupied) {
    const MongodbSource *target = &self->task->target->spec.mongodb;
    SourceSpec safety = {.present = true, .mongodb = {.present = true, .for_safety_backup = true}};
    safety.mongodb.choice.databases = strings_copy(occupied);
    secret_value_assign(&safety.mongodb.uri, &target->uri);
    duration_set(&safety.mongodb.connect_timeout, target->connect_timeout.text);
    return safety;
}

static Error *look_at_server(MongoRestore *self) {
    auto_json Json *role = NULL;
    auto_json Json *status = NULL;
    TRY(mongo_open(&self->server, self->task->target));
    TRY(mongo_run(&self->server, "admin", json_build("{'isMaster':1}"), &role));
    if (!json_flag(role, "ismaster"))
        return FAIL(REASON_RESTORE_FAILED, "Name the replica set in the URI, or its primary.",
                    "the server is not a primary");
    if (json_get(role, "me"))
        text_replace(&self->task->plan.target, text_format("%s on %s", self->task->plan.target, json_text(role, "me")));
    TRY(mongo_run(&self->server, "admin", json_build("{'connectionStatus':1,'showPrivileges':true}"), &status));
    self->login = json_copy(json_get(status, "authInfo"));
    return NULL;
}

Error *mongo_plan(MongoRestore *self) {
    RestoreTask *task = self->task;
    RestorePlan *plan = &task->plan;
    plan->target = self->database ? text_format("database \"%s\"", self->database) : text_copy("the whole server");
    self->backup = mongo_surveyed(task);
    TRY(check_name(self));
    TRY(look_at_server(self));
    auto_tool Tool tool = {0};
    plan_add_problem(plan, tool_find(&MONGODB_FAMILY, "mongorestore", self->server.version, TOOL_ANY, &tool));
    find_databases(self);
    mongo_plan_rights(self);
    VECTOR_EACH(database, &self->databases) {
        Error *error = collections_list(&self->server, *database, &self->present);
        if (error_is(error, REASON_PERMISSION_DENIED) && plan->problems.count) error_free(TAKE(error));
        TRY(error);
    }
    auto_strings Strings occupied = {0};
    VECTOR_EACH(collection, &self->present) {
        TRY(plan_present(self, collection, &occupied));
    }
    if (occupied.count && !task->overwrite) plan_add_problem(plan, target_not_empty("database", occupied.items[0]));
    if (occupied.count) plan->safety_source = safety_source(self, &occupied);
    if (occupied.count && self->database) plan_note(&plan->kept, "the database's users and roles");
    if (!self->database) TRY(plan_other_databases(self));
    plan_room(self);
    plan_versions(self);
    plan_expiry(self);
    return NULL;
}
