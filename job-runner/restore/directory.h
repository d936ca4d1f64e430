// The target of `restore --to DIR`: each artifact as a plain file.
#pragma once

#include "job-runner/source/source.h"

extern const SourceDriver DIRECTORY_TARGET;
