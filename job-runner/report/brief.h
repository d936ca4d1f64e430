// A result that fits a termination message.
#pragma once

#include "common/types/generated/status.h"

// Prints `status` in at most `limit` bytes, giving up detail in order of importance.
char *report_print_within(const WorkloadStatus *status, size_t limit);
