// Blocking HTTP over libcurl. TLS is always verified, redirects are never followed, and every request can be cancelled.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/text.h"

#include <stdatomic.h>

// Keeps connections open between requests. For one thread at a time.
typedef struct Http Http;
Http *http_new(void);
void http_free(Http *http);
DEFINE_CLEANUP(Http, http_free)

// PEM text, each optional. With no `ca`, the system's authorities are trusted.
typedef struct {
    const char *ca, *certificate, *key;
} HttpTls;

typedef Error *(*HttpReceiver)(void *context, const char *data, size_t length);

typedef struct {
    const char *method; // GET if NULL
    const char *url;
    const Strings *headers; // "Name: value"
    const void *body;
    size_t body_length;
    HttpTls tls;
    int64_t timeout;       // seconds for the whole request; 0 for none
    int64_t stall_timeout; // seconds in which no byte moves; 0 for none
    int64_t reply_limit;   // bytes of a buffered reply; 16 MiB if 0
    bool connect_only;     // shake hands, and send no request
    bool discard_reply;
    bool no_proxy;
    // Takes the body of a 2xx reply as it arrives, in place of the buffer. The response's status is set by then.
    HttpReceiver receive;
    void *context;
    const atomic_bool *stop; // ends the request within about a second
} HttpRequest;

typedef struct {
    long status;
    Buffer body;
    Strings headers;
} HttpResponse;
void http_response_free(HttpResponse *response);
#define auto_response CLEANUP(http_response_free)

// Any status is a success here. Errors name the host at most, since a URL may hold a secret.
Error *http_send(Http *http, const HttpRequest *request, HttpResponse *response) MUST_USE;
const char *http_header(const HttpResponse *response, const char *name); // borrowed; NULL if absent
bool http_succeeded(const HttpResponse *response);
ErrorClass http_failure_class(long status);

// Cuts a stream into lines. Pass http_receive_lines as `receive` and a LineReader as `context`.
typedef struct {
    Error *(*on_line)(void *context, const char *line);
    void *context;
    int64_t limit; // a longer line is an error
    Buffer pending;
} LineReader;
Error *http_receive_lines(void *reader, const char *data, size_t length) MUST_USE;
