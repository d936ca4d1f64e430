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

typedef struct {
    Strings recipients;
    long status; // the mildest of the server's answers, so below 500 if any may yet be accepted
} MailRefusals;

// Succeeds if any recipient was accepted. `refusals` gets the others; free its `recipients`.
Error *smtp_send(const Mail *mail, MailRefusals *refusals) MUST_USE;
