// As much of the Redis protocol as it takes to log in and receive a snapshot, which is what a replica does.
#pragma once

#include "common/net/http.h"
#include "job-runner/source/source.h"

typedef struct {
    Http *http;
    Buffer unread;
} Redis;

Error *redis_connect(Redis *redis, const Source *source) MUST_USE; // and logs in
Error *redis_connect_socket(Redis *redis, const char *path) MUST_USE;
void redis_close(Redis *redis);
#define auto_redis CLEANUP(redis_close)

Error *redis_info(Redis *redis, char **text) MUST_USE;
Error *redis_ask_info(const Source *source, char **text) MUST_USE; // on a connection of its own
// Valkey gives a replica that does not say its version an older format, and nothing if the data does not fit that.
void redis_claim_version(Redis *redis, const char *version);
Error *redis_snapshot(Redis *redis, Sink *out) MUST_USE;
