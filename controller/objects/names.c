#include "controller/objects/names.h"

#include "common/base/encoding.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"

enum { HASH_LENGTH = 8 };

char *name_derive(const char *base, const char *suffix, size_t limit) {
    if (strlen(base) + strlen(suffix) <= limit) return text_format("%s%s", base, suffix);
    size_t kept = limit - strlen(suffix) - HASH_LENGTH - 1;
    while (kept > 1 && strchr(".-", base[kept - 1])) kept--;
    return text_format("%.*s-%.*s%s", (int)kept, base, HASH_LENGTH, sha256_hex(base, strlen(base)).text, suffix);
}

char *name_derive_for_job(const char *base, const char *suffix) {
    char *name = name_derive(base, suffix, LABEL_LIMIT);
    for (char *dot = name; (dot = strchr(dot, '.'));) *dot = '-'; // it becomes a host name
    return name;
}

// The uid keeps apart a run and a restore of one name, and an object from its deleted namesake.
char *name_of_job(const Workload *workload) {
    size_t disruptions = workload->status.disruptions.count;
    auto_free char *rerun = disruptions ? text_format("-r%zu", disruptions) : text_copy("");
    auto_free char *suffix =
        text_format("-%.5s%s%s%s", workload->metadata.uid, workload->status.empty_claim ? "-e" : "",
                    workload->status.tools_wanted.present ? "-2" : "", rerun);
    return name_derive_for_job(workload->metadata.name, suffix);
}

const char *annotation(const ObjectMeta *metadata, const char *key) {
    return cJSON_GetStringValue(json_member(metadata->annotations, key));
}

// No blockOwnerDeletion: it would need rights on the owner's finalizers, and nothing here waits for it.
OwnerReference owner_reference_to(const char *kind, const ObjectMeta *owner) {
    return owner_reference_copy(&(OwnerReference){.present = true,
                                                  .api_version = API_VERSION,
                                                  .kind = (char *)kind,
                                                  .name = owner->name,
                                                  .uid = owner->uid,
                                                  .controller = true});
}

bool is_owned_by(const ObjectMeta *metadata, const char *uid) {
    VECTOR_EACH(owner, &metadata->owner_references) {
        if (uid && text_equal(owner->uid, uid)) return true;
    }
    return false;
}
