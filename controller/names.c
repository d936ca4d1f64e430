#include "controller/names.h"

#include "common/base/encoding.h"
#include "common/spec/schedule.h"

enum { HASH_LENGTH = 8 };

char *name_derive(const char *base, const char *suffix, size_t limit) {
    if (strlen(base) + strlen(suffix) <= limit) return text_format("%s%s", base, suffix);
    size_t kept = limit - strlen(suffix) - HASH_LENGTH - 1;
    while (kept > 1 && strchr(".-", base[kept - 1])) kept--;
    return text_format("%.*s-%.*s%s", (int)kept, base, HASH_LENGTH, sha256_hex(base, strlen(base)).text, suffix);
}

// The uid keeps apart a run and a restore of one name, and an object from its deleted namesake.
char *name_of_job(const Json *workload) {
    size_t disruptions = json_count(json_get(workload, "status.disruptions"));
    auto_free char *rerun = disruptions ? text_format("-r%zu", disruptions) : text_copy("");
    auto_free char *suffix =
        text_format("-%.5s%s%s", object_uid(workload), json_get(workload, "status.toolsWanted") ? "-2" : "", rerun);
    char *name = name_derive(object_name(workload), suffix, LABEL_LIMIT);
    for (char *dot = name; (dot = strchr(dot, '.'));) *dot = '-'; // it becomes a host name
    return name;
}

const char *annotation(const Json *object, const char *key) {
    return json_string(json_member(json_get(object, "metadata.annotations"), key), "");
}

const char *object_uid(const Json *object) {
    return json_text(object, "metadata.uid");
}

// No blockOwnerDeletion: it would need rights on the owner's finalizers, and nothing here waits for it.
Json *owner_references(const Json *owner) {
    return json_build("[{'apiVersion':%s,'kind':%s,'name':%s,'uid':%s,'controller':true}]",
                      json_text(owner, "apiVersion"), json_text(owner, "kind"), object_name(owner), object_uid(owner));
}

bool is_owned_by(const Json *object, const char *uid) {
    return json_find(json_get(object, "metadata.ownerReferences"), "uid", uid);
}
