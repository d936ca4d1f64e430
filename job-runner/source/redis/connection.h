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
Error *redis_snapshot(Redis *redis, Sink *out) MUST_USE;
