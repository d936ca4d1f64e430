// What the two halves of backupctl's importer share.
#pragma once

#include "job-runner/import/draft.h"

typedef struct {
    Draft draft;
    Json *project, *variables; // the second is this project's own copy
    const Json *as_written;    // the project before interpolation
} Project;

static inline const char *field(Project *self, const char *path, const char *fallback) {
    return take(self->draft.import, self->project, path, fallback);
}

static inline const char *variable(Project *self, const char *name, const char *fallback) {
    return take(self->draft.import, self->variables, name, fallback);
}

void backupctl_carry_notifications(Project *self, const char *name);
