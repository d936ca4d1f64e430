// The entries of spec.files.
#pragma once

#include "common/types/generated/spec.h"

const FileSet *file_set_find(const FileSetList *sets, const char *name); // NULL if none has that name
SourceSpec file_set_source(const char *name, const char *path);          // with that one entry
