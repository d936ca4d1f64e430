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

static Error *check_hash(const OldItem *item, const char *otherwise, Verification *result) {
    bool has_hash = false;
    result->level = VERIFY_LEVEL_CHECKSUM;
    TRY(part_check_hash(item, &has_hash));
    return has_hash ? NULL : FAIL(REASON_NOT_CHECKABLE, otherwise, "the old tool stored no hash of it");
}

// An old dump comes with no facts about its server, so it is tried in one of its kind that is installed.
static Error *describe_server(ManifestEntry *artifact) {
    const ToolFamily *family = NULL;
    const char *programs = NULL;
    if (artifact->origin.engine == ENGINE_POSTGRES) {
        family = &POSTGRES_FAMILY;
        programs = "postgres";
    } else if (artifact->origin.engine == ENGINE_MYSQL) {
        family = artifact->old.of_mariadb ? &MARIADB_FAMILY : &MYSQL_FAMILY;
        programs = artifact->old.of_mariadb ? "mariadbd mysqld" : "mysqld";
    } else if (artifact->origin.engine == ENGINE_MONGODB) {
        family = &MONGODB_FAMILY;
        programs = "mongod";
    } else {
        return NULL;
    }
    auto_tool Tool server = {0};
    TRY(tool_find(family, programs, "999", TOOL_ANY, &server));
    text_set(&artifact->origin.family, family->family);
    text_set(&artifact->origin.server_version, server.version);
    strings_assign(&artifact->facts.postgres.roles, &artifact->old.named_roles);
    return NULL;
}

static void lower_to_readback(Readback *readback, Verification *result, const char *why) {
    readback->trial = false;
    result->level = VERIFY_LEVEL_READBACK;
    text_set(&result->cause.message, why);
}

Error *old_item_verify(const OldItem *item, const Readback *method, Verification *result) {
    progress_stage(STAGE_VERIFY, item->size);
    if (result->level == VERIFY_LEVEL_CHECKSUM) return check_hash(item, "Use --level readback.", result);
    CLEANUP(part_store_free)
    PartStore self = {.store.driver = &PART_STORE, .part = {.item = item, .keyring = method->keyring}};
    CLEANUP(manifest_entry_list_free) ManifestEntryList artifacts = {0};
    auto_error Error *error = part_examine(&self.part, method->spec, &artifacts);
    if (error_is(error, REASON_WRONG_KEY) && keyring_is_empty(method->keyring))
        return error_context(check_hash(item, "Give its key with --identity or --passphrase-file.", result),
                             "it is encrypted");
    if (error) return TAKE(error);
    VECTOR_EACH(artifact, &artifacts) {
        Readback readback = *method;
        readback.artifact = artifact;
        text_set(&artifact->file, "dump");
        auto_error Error *no_server = readback.trial ? describe_server(artifact) : NULL;
        if (no_server) lower_to_readback(&readback, result, "no server of its kind is installed for a trial restore");
        if (readback.trial && !sources_find(method->sources, artifact))
            lower_to_readback(&readback, result, "the schedule's source cannot load it");
        TRY(readback_run(&readback, &self.store, "old", result));
    }
    return NULL;
}
