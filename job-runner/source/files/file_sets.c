#include "job-runner/source/files/file_sets.h"

const FileSet *file_set_find(const FileSetList *sets, const char *name) {
    VECTOR_EACH(set, sets) {
        if (text_equal(set->name, name)) return set;
    }
    return NULL;
}

SourceSpec file_set_source(const char *name, const char *path) {
    SourceSpec source = {.present = true, .has_files = true};
    *VECTOR_ADD(&source.files) =
        (FileSet){.present = true, .name = text_copy(name), .location = {.present = true, .path = text_copy(path)}};
    return source;
}
