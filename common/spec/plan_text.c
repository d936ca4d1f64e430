#include "common/spec/plan_text.h"

#include "common/types/generated/enums.h"
#include "common/types/generated/status.h"

static const char *const METHODS[] = {
    [RESTORE_METHOD_TRANSACTION] = "in one transaction",
    [RESTORE_METHOD_STAGING] = "under a staging name, which then takes the target's place",
    [RESTORE_METHOD_TEMPORARY_FILE] = "through a temporary file",
    [RESTORE_METHOD_IN_PLACE] = "in place; a failure puts the safety backup back",
};

// A status may come from a tenant's pod, and must not steer the terminal.
static void print_line(FILE *stream, const char *label, const char *text) {
    auto_free char *safe = text_printable(text_copy(text_or_empty(text)));
    if (*safe) fprintf(stream, "%-12s%s\n", label, safe);
}

static void print_list(FILE *stream, const char *label, const Strings *list) {
    for (size_t i = 0; i < list->count; i++) print_line(stream, i ? "" : label, list->items[i]);
}

void plan_print(const WorkloadStatus *status, FILE *stream) {
    print_line(stream, "Backup:", status->backup_id);
    VECTOR_EACH(entry, &status->plan) {
        fputc('\n', stream);
        print_line(stream, "Restore:", entry->name);
        print_line(stream, "  Into:", entry->target);
        print_line(stream, "  Method:", METHODS[entry->method]);
        print_list(stream, "  Replaced:", &entry->replaced);
        print_list(stream, "  Kept:", &entry->kept);
        print_list(stream, "  Lost:", &entry->lost);
        print_list(stream, "  Differs:", &entry->differences);
        VECTOR_EACH(problem, &entry->problems) {
            print_line(stream, "  Problem:", problem->message);
            print_line(stream, "", problem->hint);
        }
    }
}
