// The target for the generated types, which read anyone's JSON.
#include "tests/fuzz/fuzz.h"

#include "common/types/generated/job.h"
#include "common/types/generated/journal.h"
#include "common/types/generated/manifest.h"
#include "common/types/record_table.h"

// The other types are members of these.
static const RecordType *const TYPES[] = {
    &BACKUP_SCHEDULE_TYPE, &RUN_SPEC_TYPE,          &RESTORE_SPEC_TYPE,  &WORKLOAD_STATUS_TYPE, &MANIFEST_TYPE,
    &JOB_ORDER_TYPE,       &RUNNER_LINE_TYPE,       &LISTED_BACKUP_TYPE, &SSH_LOGIN_TYPE,       &JOURNAL_CONTENT_TYPE,
    &SCHEDULE_REPORT_TYPE, &COPY_VERIFICATION_TYPE, &PRUNE_DECISION_TYPE};

static Json *rewrite(const RecordType *type, const Json *json) {
    auto_free void *record = allocate(type->size);
    record_read(type, json, record);
    Json *written = record_write(type, record);
    record_free(type, record);
    return written;
}

// Unlike json_equal, it allows for a name that comes twice and for a number too large to hold. Takes members from `b`.
static bool same(const Json *a, Json *b) {
    if (!b || a->type != b->type) return false;
    if (cJSON_IsNumber(a)) return a->valuedouble == b->valuedouble;
    if (!cJSON_IsObject(a) && !cJSON_IsArray(a)) return json_equal(a, b);
    JSON_EACH(member, a) {
        auto_json Json *other =
            cJSON_DetachItemViaPointer(b, cJSON_IsObject(a) ? json_member(b, member->string) : json_first(b));
        if (!same(member, other)) return false;
    }
    return !json_first(b);
}

static Error *records(const Buffer *input) {
    auto_json Json *parsed = json_parse(input->data);
    for (size_t i = 0; parsed && i < LENGTH(TYPES); i++) {
        auto_json Json *once = rewrite(TYPES[i], parsed);
        auto_json Json *twice = rewrite(TYPES[i], once);
        if (!same(once, twice)) abort();
    }
    return NULL;
}

const Target RECORD_TARGETS[] = {{"records", records}, {0}};
