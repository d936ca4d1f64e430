// The webhook bodies that backupgram's and backupctl's receivers expect.
#pragma once

#include "common/notify/notice.h"

bool old_payload_has_event(PayloadFormat format, Event event);
Json *backupgram_payload(const Notice *notice, const char *project);
Json *backupctl_data(const Notice *notice, const char *project);
