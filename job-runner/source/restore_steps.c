#include "job-runner/source/restore_steps.h"

void plan_add_problem(RestorePlan *plan, Error *problem) {
    if (problem) *VECTOR_ADD(&plan->problems) = problem;
}

void plan_note(Strings *list, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    strings_take(list, text_printable(text_vformat(format, arguments)));
    va_end(arguments);
}

void trial_note_gap(RestoreTask *task, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *gap = text_printable(text_vformat(format, arguments));
    va_end(arguments);
    if (!strings_contain(&task->gaps, gap)) strings_add(&task->gaps, gap);
}
