// The commands of `kubectl holdfast`.
#pragma once

#include "kubectl-plugin/kubectl.h"

#define SCHEDULE_TYPE "backupschedules.holdfast.dev"
#define RUN_TYPE "backupruns.holdfast.dev"
#define RESTORE_TYPE "backuprestores.holdfast.dev"

typedef struct {
    const char *name, *usage, *summary;
    const Flag *flags;
    enum { NAME_NONE, NAME_OPTIONAL, NAME_REQUIRED } takes;
    Error *(*run)(const char *name, const Arguments *arguments);
} Command;

extern const Command STATUS_COMMAND, RUNS_COMMAND, LOGS_COMMAND, BACKUPS_COMMAND, RUN_COMMAND, RESTORE_COMMAND,
    SUSPEND_COMMAND, RESUME_COMMAND, INIT_COMMAND, UI_COMMAND;
extern const Command *const COMMANDS[]; // up to a NULL

#define ALL_NAMESPACES_FLAG \
    { "all-namespaces", 'A', NULL, "in every namespace" }
#define OUTPUT_FLAG \
    { "output", 'o', "FORMAT", "text (default) or json" }

void complete(int argc, char **argv); // for kubectl's shell completion
