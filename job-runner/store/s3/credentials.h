// Where an S3 destination's keys come from: its Secrets, else the usual chain of AWS. Temporary keys are renewed.
#pragma once

#include "common/spec/secrets.h"

typedef struct {
    char *access_key, *secret_key, *session_token;
    int64_t expires; // 0 for never
    double fetched;  // on the monotonic clock
} Credentials;

// Call before each request. Does I/O only the first time, and when the keys are about to expire.
Error *credentials_refresh(Credentials *credentials, const S3Destination *spec, const Secrets *secrets) MUST_USE;
void credentials_free(Credentials *credentials);
// Plain HTTP may carry the pod's token only to this machine or to the agents of ECS and EKS. Pure.
bool credentials_url_is_allowed(const char *url);
