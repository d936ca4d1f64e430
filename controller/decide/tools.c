#include "controller/decide/tools.h"

#include "common/spec/schedule.h"

#define VERSION_PLACEHOLDER "{version}"

Json *tools_last_wanted(const Family *family) {
    Json *latest = json_copy(json_get(family->schedule, "status.tools"));
    JSON_EACH(run, family->runs) {
        int64_t time = json_time(run, "status.admissionTime");
        if (!json_get(run, "status.toolsWanted") || time < json_time(latest, "time")) continue;
        cJSON_Delete(latest);
        latest = json_copy(json_get(run, "status.toolsWanted"));
        json_set_time(latest, "time", time);
    }
    return latest;
}

// The need is remembered rather than the image, so that a change to the chart's map takes effect at once.
char *tools_image_for(const Family *family, const Json *workload, const Json *images) {
    if (json_get(family->schedule, "spec.toolsImage")) return text_copy(json_text(family->schedule, "spec.toolsImage"));
    auto_json Json *remembered = tools_last_wanted(family);
    const Json *wanted =
        json_get(workload, "status.toolsWanted") ? json_get(workload, "status.toolsWanted") : remembered;
    const char *template = json_string(json_member(images, json_string(wanted, "family")), "");
    const char *placeholder = template ? strstr(template, VERSION_PLACEHOLDER) : NULL;
    if (!placeholder) return template ? text_copy(template) : NULL;
    return text_format("%.*s%s%s", (int)(placeholder - template), template, json_text(wanted, "version"),
                       placeholder + strlen(VERSION_PLACEHOLDER));
}

Json *tools_families_on_offer(const Family *family, const Json *workload, const Json *images) {
    Json *families = json_array();
    if (!family->schedule || json_get(family->schedule, "spec.toolsImage") || json_get(workload, "status.toolsWanted"))
        return families;
    JSON_EACH(image, images) {
        json_append_string(families, image->string);
    }
    return families;
}

bool tools_call_for_second_job(const Family *family, const Json *workload, const Json *images, const Json *result) {
    auto_json Json *families = tools_families_on_offer(family, workload, images);
    // A restore that failed as a whole has changed nothing: tools are looked for before the first write.
    return json_is(result, "phase", PHASE_FAILED) && json_find(families, "", json_string(result, "toolsWanted.family"));
}
