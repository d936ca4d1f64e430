#include "job-runner/restore/plan_status.h"

#include "common/spec/status.h"

enum { LIST_LIMIT = 12 };

static Strings first_of(const Strings *list) {
    Strings first = {0};
    for (size_t i = 0; i < list->count && i < LIST_LIMIT; i++) strings_add(&first, list->items[i]);
    if (list->count > LIST_LIMIT) strings_take(&first, text_format("and %zu more", list->count - LIST_LIMIT));
    return first;
}

PlanEntry plan_describe(const RestoreTask *task) {
    const RestorePlan *plan = &task->plan;
    PlanEntry entry = {.name = text_copy(task->artifact->name),
                       .target = text_copy(text_or(plan->target, task->name)),
                       .method = plan->target ? plan->method : RESTORE_METHOD_UNSET,
                       .replaced = first_of(&plan->replaced),
                       .kept = first_of(&plan->kept),
                       .lost = first_of(&plan->lost),
                       .differences = first_of(&plan->differences)};
    for (size_t i = 0; i < plan->problems.count && i < LIST_LIMIT; i++)
        problem_set_error(VECTOR_ADD(&entry.problems), plan->problems.items[i]);
    return entry;
}
