// Hands one mail to an SMTP server. The request is guarded, and TLS is verified.
#pragma once

#include "common/base/error.h"
#include "common/base/text.h"

typedef struct {
    const char *url; // smtp:// or smtps://
    bool require_tls;
    const char *ca, *user, *password; // each optional
    const char *from;
    const Strings *to;
    const char *message; // NULL only connects and logs in
    int64_t timeout;
} Mail;

Error *smtp_send(const Mail *mail) MUST_USE;
