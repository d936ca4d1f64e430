#include "job-runner/source/mongodb/metadata.h"
#include "job-runner/source/mongodb/restore.h"

static bool covers(const Json *resource, const char *database, const char *collection) {
    if (json_flag(resource, "anyResource")) return true;
    if (!database) return json_flag(resource, "cluster");
    if (json_flag(resource, "cluster") || (*json_text(resource, "db") && !json_is(resource, "db", database)))
        return false;
    const char *buckets = json_string(resource, "system_buckets"), *named = json_text(resource, "collection");
    if (buckets) return !*buckets && text_starts_with(collection, BUCKETS_PREFIX);
    return *named ? text_equal(named, collection) : !text_starts_with(collection, "system.");
}

// A server with no logins allows everything, and one that lists no privileges is left to say no for itself.
bool mongo_may(const MongoRestore *self, const char *action, const char *database, const char *collection) {
    const Json *privileges = json_get(self->login, "authenticatedUserPrivileges");
    if (!json_first(json_get(self->login, "authenticatedUsers")) || !privileges) return true;
    JSON_EACH(privilege, privileges) {
        const Json *actions = json_get(privilege, "actions");
        if ((json_find(actions, "", action) || json_find(actions, "", "anyAction")) &&
            covers(json_get(privilege, "resource"), database, collection))
            return true;
    }
    return false;
}

Error *mongo_missing_right(const MongoRestore *self, const char *action, const char *object, const char *role,
                           const char *role_database) {
    const Json *user = json_first(json_get(self->login, "authenticatedUsers"));
    Error *error = error_new(REASON_PERMISSION_DENIED, "user \"%s\" lacks the action %s on %s", json_text(user, "user"),
                             action, object);
    return error_hint(error, "Run db.getSiblingDB(\"%s\").grantRolesToUser(\"%s\", [{role: \"%s\", db: \"%s\"}]).",
                      json_text(user, "db"), json_text(user, "user"), role, role_database);
}

// The roles backup and restore are admin's, and the others the database's own.
static void require(MongoRestore *self, const char *action, const char *database, const char *collection,
                    const char *role) {
    if (mongo_may(self, action, database, collection)) return;
    auto_free char *object =
        !database ? text_copy("the cluster")
                  : text_format("%s.%s%s", database, collection, text_equal(collection, STORED_FUNCTIONS) ? "" : "*");
    bool is_admins = text_equal(role, "backup") || text_equal(role, "restore");
    plan_add_problem(&self->task->plan,
                     mongo_missing_right(self, action, object, role, is_admins ? "admin" : database));
}

typedef struct {
    bool time_series, expiry, validators, encrypted, functions;
} Needs;

static Needs needs_of(const MongoRestore *self) {
    Needs needs = {0};
    VECTOR_EACH(collection, &self->backup) {
        CollectionTraits traits = metadata_traits(collection->metadata);
        needs.time_series |= collection->kind == KIND_TIME_SERIES;
        needs.expiry |= traits.expires;
        needs.validators |= traits.has_validator;
        needs.encrypted |= traits.has_encrypted_fields;
        needs.functions |= text_equal(collection->name, STORED_FUNCTIONS);
    }
    return needs;
}

static void require_for_database(MongoRestore *self, const char *database, Needs needs) {
    static const char *const ALWAYS[] = {"insert", "createIndex", "dropCollection"};
    for (size_t i = 0; i < LENGTH(ALWAYS); i++) require(self, ALWAYS[i], database, "", "readWrite");
    if (needs.functions) require(self, "insert", database, STORED_FUNCTIONS, "readWrite");
    if (needs.expiry) require(self, "collMod", database, "", "dbAdmin");
    if (needs.time_series) require(self, "insert", database, BUCKETS_PREFIX, "restore");
    if (needs.time_series && mongo_is_staging(self)) require(self, "find", database, BUCKETS_PREFIX, "backup");
    // Out of sight it does no harm to try whether every document passes.
    if (needs.validators && !mongo_is_staging(self)) require(self, "bypassDocumentValidation", database, "", "dbAdmin");
}

void mongo_plan_rights(MongoRestore *self) {
    RestorePlan *plan = &self->task->plan;
    Needs needs = needs_of(self);
    bool reads = true;
    VECTOR_EACH(database, &self->databases) {
        reads &= mongo_may(self, "find", *database, "") && mongo_may(self, "listIndexes", *database, "");
    }
    bool renames = self->database && reads && !needs.encrypted && !text_equal(self->database, "admin");
    plan->method = renames ? RESTORE_METHOD_STAGING : RESTORE_METHOD_IN_PLACE;
    if (needs.encrypted && self->task->trial)
        plan_add_problem(
            plan, INCONCLUSIVE(
                      "Queryable Encryption needs a replica set, and the scratch server is none: use level readback"));
    if (!reads) {
        plan_note(
            &plan->differences,
            "the user may not read, so the restore is in place and is not compared; the role backup would allow both");
        fingerprint_exempt(plan->exemptions, (EntryName){0});
        fingerprint_note_omission(plan->exemptions, "anything, since the user may not read");
    }
    self->reads = reads;
    if (!self->database) require(self, "applyOps", NULL, "", "restore");
    VECTOR_EACH(database, &self->databases) {
        require_for_database(self, *database, needs);
    }
}
