// The HTTP request of a channel.
#pragma once

#include "common/net/http.h"
#include "common/notify/notice.h"

// For a service that also refuses under a 2xx. It gets the start of the reply's body.
typedef Error *(*ReplyJudge)(const char *body);

typedef struct {
    const Notice *notice; // with none, the request only connects
    bool url_is_secret;
    ReplyJudge judge; // optional
} Delivery;

// One guarded request, which must be answered with 2xx.
Error *delivery_request(Delivery delivery, HttpRequest request) MUST_USE;
// The same for a JSON body. `headers` is optional, and gets the content type.
Error *delivery_post(Delivery delivery, const char *url, const char *body, Strings *headers) MUST_USE;
Error *delivery_judge_ok_field(const char *body) MUST_USE; // refuses {"ok": false}
