// What the web view's pages are told: a log of changes for each kind of resource, which every page reads at its own
// pace. A line is {kind, type, object}; the type RESET starts a kind afresh, and ERROR tells that its watch broke.
#pragma once

#include "common/net/server.h"

void feed_start(bool all_namespaces);
void feed_stop(void);                // after a cancellation
void feed_tell(const char *message); // to all open pages
void feed_next(SocketCursor *cursor, Buffer *lines);
