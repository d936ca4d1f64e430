#include "common/spec/plan_text.h"

static const char *const METHODS[][2] = {
    {"Transaction", "in one transaction"},
    {"Staging", "under a staging name, which then takes the target's place"},
    {"TemporaryFile", "through a temporary file"},
    {"InPlace", "in place; a failure puts the safety backup back"},
};

// A status may come from a tenant's pod, and must not steer the terminal.
static void print_line(FILE *stream, const char *label, const char *text) {
    auto_free char *safe = text_printable(text_copy(text));
    if (*safe) fprintf(stream, "%-12s%s\n", label, safe);
}

static void print_list(FILE *stream, const char *label, const Json *list) {
    JSON_EACH(item, list) {
        print_line(stream, item == json_first(list) ? label : "", json_text(item, ""));
    }
}

void plan_print(const Json *status, FILE *stream) {
    print_line(stream, "Backup:", json_text(status, "backupId"));
    JSON_EACH(item, json_get(status, "plan")) {
        fputc('\n', stream);
        print_line(stream, "Restore:", json_text(item, "name"));
        print_line(stream, "  Into:", json_text(item, "target"));
        for (size_t i = 0; i < LENGTH(METHODS); i++)
            if (json_is(item, "method", METHODS[i][0])) print_line(stream, "  Method:", METHODS[i][1]);
        print_list(stream, "  Replaced:", json_get(item, "replaced"));
        print_list(stream, "  Kept:", json_get(item, "kept"));
        print_list(stream, "  Lost:", json_get(item, "lost"));
        print_list(stream, "  Differs:", json_get(item, "differences"));
        JSON_EACH(problem, json_get(item, "problems")) {
            print_line(stream, "  Problem:", json_text(problem, "message"));
            print_line(stream, "", json_text(problem, "hint"));
        }
    }
}
