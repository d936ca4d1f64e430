#include "job-runner/legacy/verification.h"

#include "job-runner/legacy/part.h"
#include "job-runner/report/progress.h"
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

// An old dump comes with no facts about its server. The newest tools read the most.
static Error *describe_server(Json *artifact) {
    if (!json_is(artifact, "engine", POSTGRES_SOURCE.field)) return NULL;
    json_set_string(json_get(artifact, "facts"), "encoding", "UTF8"); // it holds the text of every other
    json_set(json_get(artifact, "facts"), "roles", json_copy(json_get(artifact, "namedRoles")));
    auto_tool Tool tool = {0};
    TRY(tool_find(&POSTGRES_FAMILY, "pg_restore", "1", TOOL_OR_NEWER, &tool));
    for (;;) {
        auto_free char *next = text_format("%d", (int)strtol(tool.version, NULL, 10) + 1);
        json_set_string(artifact, "toolVersion", tool.version);
        json_set_string(artifact, "serverVersion", tool.version);
        tool_free(&tool);
        tool = (Tool){0};
        auto_error Error *none = tool_find(&POSTGRES_FAMILY, "pg_restore", next, TOOL_OR_NEWER, &tool);
        if (none) return NULL;
    }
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
        // As with SQL that creates its own database: it has been read to its end mark, but no source can load it.
        if (!sources_find(method->sources, artifact)) json_set_string(result, "level", "readback");
        TRY(describe_server(artifact));
        TRY(proof_run(&proof, &self.store, "old", result));
    }
    return NULL;
}
