#include "controller/decide/tools.h"

#include "common/spec/schedule.h"

#define VERSION_PLACEHOLDER "{version}"

ToolsWanted tools_last_wanted(const Family *family) {
    ToolsWanted latest = family->schedule.status.tools;
    VECTOR_EACH(run, &family->runs) {
        const WorkloadStatus *status = &(*run)->status;
        if (!status->tools_wanted.present || status->admission_time < latest.time) continue;
        latest = status->tools_wanted;
        latest.time = status->admission_time;
    }
    return latest;
}

// The need is remembered rather than the image, so that a change to the chart's map takes effect at once.
char *tools_image_for(const Family *family, const Workload *workload, const Json *images) {
    if (family->schedule.spec.tools_image) return text_copy(family->schedule.spec.tools_image);
    ToolsWanted wanted =
        workload->status.tools_wanted.present ? workload->status.tools_wanted : tools_last_wanted(family);
    const char *template = cJSON_GetStringValue(json_member(images, wanted.family));
    const char *placeholder = template ? strstr(template, VERSION_PLACEHOLDER) : NULL;
    if (!placeholder) return text_copy_optional(template);
    return text_format("%.*s%s%s", (int)(placeholder - template), template, text_or_empty(wanted.version),
                       placeholder + strlen(VERSION_PLACEHOLDER));
}

Strings tools_families_on_offer(const Family *family, const Workload *workload, const Json *images) {
    Strings families = {0};
    if (!family->schedule.present || family->schedule.spec.tools_image || workload->status.tools_wanted.present)
        return families;
    JSON_EACH(image, images) {
        strings_add(&families, image->string);
    }
    return families;
}

bool tools_call_for_second_job(const Family *family, const Workload *workload, const Json *images,
                               const WorkloadStatus *result) {
    auto_strings Strings families = tools_families_on_offer(family, workload, images);
    // A restore that failed as a whole has changed nothing: tools are looked for before the first write.
    return result->phase == PHASE_FAILED && strings_contain(&families, result->tools_wanted.family);
}
