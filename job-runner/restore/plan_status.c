#include "job-runner/restore/plan_status.h"

enum { LIST_LIMIT = 12 };

const char *method_name(RestoreMethod method) {
    static const char *const NAMES[] = {[METHOD_TRANSACTION] = "Transaction",
                                        [METHOD_STAGING] = "Staging",
                                        [METHOD_TEMPORARY_FILE] = "TemporaryFile",
                                        [METHOD_IN_PLACE] = "InPlace"};
    return NAMES[method];
}

static void set_list(Json *record, const char *key, const Strings *list) {
    for (size_t i = 0; i < list->count && i < LIST_LIMIT; i++)
        json_append_string(json_ensure_array(record, key), list->items[i]);
    if (list->count <= LIST_LIMIT) return;
    auto_free char *rest = text_format("and %zu more", list->count - LIST_LIMIT);
    json_append_string(json_get(record, key), rest);
}

Json *plan_describe(const RestoreTask *task) {
    const RestorePlan *plan = &task->plan;
    Json *record =
        json_build("{'name':%s,'target':%s,'method':%s}", json_text(task->artifact, "name"),
                   plan->target ? plan->target : task->name, plan->target ? method_name(plan->method) : NULL);
    set_list(record, "replaced", &plan->replaced);
    set_list(record, "kept", &plan->kept);
    set_list(record, "lost", &plan->lost);
    set_list(record, "differences", &plan->differences);
    for (size_t i = 0; i < plan->problems.count && i < LIST_LIMIT; i++)
        json_set_error(json_append(json_ensure_array(record, "problems"), json_object()), plan->problems.items[i]);
    return record;
}
