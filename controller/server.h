// The controller's small HTTP server, on a thread of its own.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

// Fills in the plain-text body and returns the status.
typedef int (*RouteHandler)(const char *path, Buffer *body);

Error *server_start(const char *address, int port, RouteHandler handler) MUST_USE; // `address` is NULL for all
void server_stop(void);
