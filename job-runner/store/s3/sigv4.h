// AWS Signature Version 4 in its S3 form: the path is encoded once and never normalised.
// libcurl's own signer gets queries and payload hashes wrong before version 8.14.
#pragma once

#include "common/base/text.h"

typedef struct {
    const char *method;
    const char *path;       // not encoded
    const Strings *query;   // not encoded: name, value, name, value...
    const Strings *headers; // "Name: value"; all are signed, so they include Host and X-Amz-Date
    const char *payload_hash;
    int64_t time;
    const char *region, *service, *access_key, *secret_key;
} SigningRequest;

char *sigv4_authorization(const SigningRequest *request); // the value of the Authorization header
char *sigv4_query(const Strings *query);                  // encoded and sorted, as it must also be sent
