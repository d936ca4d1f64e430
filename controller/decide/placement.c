#include "controller/decide/placement.h"

#define CLAIM_OF_VOLUME "persistentVolumeClaim.claimName"

static void collect_claims(const Json *node, const Json *mounted, Strings *claims) {
    if (json_find(mounted, CLAIM_OF_VOLUME, json_string(node, "claimName")))
        strings_add(claims, json_text(node, "claimName"));
    JSON_EACH(child, node) {
        collect_claims(child, mounted, claims);
    }
}

Strings placement_source_claims(const Json *schedule, const Json *job) {
    Strings claims = {0};
    const Json *mounted = json_get(job, "spec.template.spec.volumes");
    collect_claims(json_get(schedule, "spec.source"), mounted, &claims);
    collect_claims(json_get(schedule, "spec.files"), mounted, &claims);
    return claims;
}

// By affinity and not nodeName, so that the scheduler still checks for room.
static void join(Json *pod, const Json *holder) {
    Json *affinity = json_ensure_object(json_ensure_object(pod, "affinity"), "nodeAffinity");
    Json *terms = json_ensure_array(json_ensure_object(affinity, "requiredDuringSchedulingIgnoredDuringExecution"),
                                    "nodeSelectorTerms");
    if (!json_first(terms)) json_append(terms, json_object());
    JSON_EACH(term, terms) {
        if (cJSON_IsObject(term))
            json_append(json_ensure_array(term, "matchFields"),
                        json_build("{'key':'metadata.name','operator':'In','values':[%s]}",
                                   json_text(holder, "spec.nodeName")));
    }
    Json *tolerations = json_ensure_array(pod, "tolerations");
    JSON_EACH(toleration, json_get(holder, "spec.tolerations")) {
        json_append(tolerations, json_copy(toleration));
    }
}

bool placement_join_holder(Json *job, const Strings *claims, const Json *pods) {
    JSON_EACH(pod, pods) {
        if (!json_get(pod, "spec.nodeName") || json_is(pod, "status.phase", "Succeeded") ||
            json_is(pod, "status.phase", "Failed"))
            continue;
        VECTOR_EACH(claim, claims) {
            if (!json_find(json_get(pod, "spec.volumes"), CLAIM_OF_VOLUME, *claim)) continue;
            join(json_get(job, "spec.template.spec"), pod);
            return true;
        }
    }
    return false;
}
