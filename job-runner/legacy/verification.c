#include "job-runner/legacy/verification.h"

#include "job-runner/legacy/part.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/mongodb/client.h"
#include "job-runner/source/mysql/client.h"
#include "job-runner/source/postgres/postgres.h"

// A store that holds one part, under any name.
typedef struct {
    Store store;
    Part part;
} PartStore;

static Error *read_part(Store *store, const char *key, int64_t offset, Sink *sink) {
    (void)key;
    return part_read_from(&((PartStore *)store)->part, offset, sink);
}

static const StoreDriver PART_STORE = {.read = read_part};

static void part_store_free(PartStore *self) {
    part_free(&self->part);
}

static Error *check_hash(const OldItem *item, const char *otherwise, Json *result) {
    bool has_hash = false;
    json_set_string(result, "level", "checksum");
    TRY(part_check_hash(item, &has_hash));
    return has_hash ? NULL : FAIL(ERROR_MISSING, "NotCheckable", otherwise, "the old tool stored no hash of it");
}

// An old dump comes with no facts about its server, so it is tried in one of its kind that is installed.
static Error *describe_server(Json *artifact) {
    static const struct {
        const char *engine;
        const ToolFamily *family;
        const char *programs;
    } SERVERS[] = {{"postgres", &POSTGRES_FAMILY, "postgres"},
                   {"mysql", &MYSQL_FAMILY, "mysqld"},
                   {"mysql", &MARIADB_FAMILY, "mariadbd mysqld"},
                   {"mongodb", &MONGODB_FAMILY, "mongod"}};
    json_set(json_get(artifact, "facts"), "roles", json_copy(json_get(artifact, "namedRoles")));
    for (size_t i = 0; i < LENGTH(SERVERS); i++) {
        if (!json_is(artifact, "engine", SERVERS[i].engine) ||
            json_flag(artifact, "ofMariaDB") != (SERVERS[i].family == &MARIADB_FAMILY))
            continue;
        auto_tool Tool server = {0};
        TRY(tool_find(SERVERS[i].family, SERVERS[i].programs, "999", TOOL_ANY, &server));
        json_set_string(artifact, "family", SERVERS[i].family->family);
        json_set_string(artifact, "serverVersion", server.version);
    }
    return NULL;
}

static void lower_to_readback(Proof *proof, Json *result, const char *why) {
    proof->trial = false;
    json_set_string(result, "level", "readback");
    json_set_string(result, "message", why);
}

Error *old_item_verify(const OldItem *item, const Proof *method, Json *result) {
    progress_stage("verify", item->size);
    if (json_is(result, "level", "checksum")) return check_hash(item, "Use --level readback.", result);
    CLEANUP(part_store_free)
    PartStore self = {.store.driver = &PART_STORE, .part = {.item = item, .keyring = method->keyring}};
    auto_json Json *artifacts = json_array();
    auto_error Error *error = part_examine(&self.part, method->spec, artifacts);
    if (error_is(error, "WrongKey") && keyring_is_empty(method->keyring))
        return error_context(check_hash(item, "Give its key with --identity or --passphrase-file.", result),
                             "it is encrypted");
    if (error) return TAKE(error);
    JSON_EACH(artifact, artifacts) {
        Proof proof = *method;
        proof.artifact = artifact;
        json_set_string(artifact, "file", "dump");
        auto_error Error *no_server = proof.trial ? describe_server(artifact) : NULL;
        if (no_server) lower_to_readback(&proof, result, "no server of its kind is installed for a trial restore");
        if (proof.trial && !sources_find(method->sources, artifact))
            lower_to_readback(&proof, result, "the schedule's source cannot load it");
        TRY(proof_run(&proof, &self.store, "old", result));
    }
    return NULL;
}
