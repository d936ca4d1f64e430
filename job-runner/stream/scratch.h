// Private directories under TMPDIR for the work that cannot stream.
#pragma once

#include "common/base/error.h"

typedef struct {
    char *path;
    int lock; // held while the directory is in use
} Scratch;

// Also removes the directories that killed runners left, since they may hold plain data.
// With `unprivileged`, a child started with that option can write there.
Error *scratch_open(Scratch *scratch, bool unprivileged) MUST_USE;
void scratch_close(Scratch *scratch); // removes everything; safe on a zeroed value
#define auto_scratch CLEANUP(scratch_close)
const char *scratch_root(void);
int64_t scratch_free_space(void);
int64_t scratch_used_space(void); // by the scratch directories that this process has open
char *scratch_path(const Scratch *scratch, const char *name);

// A file with no name, in TMPDIR, which goes when it is closed. A child that has it as stdin can open SPOOL_PATH.
Error *spool_open(int *descriptor) MUST_USE;
#define SPOOL_PATH "/proc/self/fd/0"
