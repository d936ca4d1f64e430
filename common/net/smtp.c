#include "common/net/smtp.h"

#include "common/net/guard.h"
#include "common/net/http.h"

#include <curl/curl.h>
#include <stdio.h>

DEFINE_CLEANUP(CURL, curl_easy_cleanup)
DEFINE_CLEANUP(struct curl_slist, curl_slist_free_all)
DEFINE_CLEANUP(FILE, fclose)

// In libcurl's fixed words, since its detailed ones may quote the server.
static Error *explain(CURLcode code, long status) {
    ErrorClass class = status >= 500 ? ERROR_PERMANENT : ERROR_TRANSIENT;
    if (code == CURLE_LOGIN_DENIED)
        return FAIL_AS(class, REASON_LOGIN_FAILED, "Check email.user and the password.",
                       "the mail server refused the login");
    if (code == CURLE_USE_SSL_FAILED)
        return FAIL(REASON_MAIL_REFUSED, "Check email.port and email.tls.", "the mail server offers no STARTTLS");
    if (status >= 400)
        return FAIL_AS(class, REASON_MAIL_REFUSED, "Check the addresses and the server's log.",
                       "the mail server answered %ld", status);
    return http_transport_error(code, curl_easy_strerror(code));
}

typedef struct {
    const Strings *to;
    size_t asked;
    bool awaits_verdict;
    MailRefusals *refusals;
} Dialogue;

// libcurl says who was refused only in its trace. It asks for the recipients one by one, in their order.
static int follow_dialogue(CURL *curl, curl_infotype type, char *data, size_t length, void *context) {
    (void)curl;
    Dialogue *dialogue = context;
    if (type != CURLINFO_HEADER_IN && type != CURLINFO_HEADER_OUT) return 0;
    auto_secret char *start = text_slice(data, (size_t)smaller((int64_t)length, (int64_t)strlen("RCPT TO:")));
    if (type == CURLINFO_HEADER_OUT) {
        dialogue->awaits_verdict = text_equal(start, "RCPT TO:") && dialogue->asked++ < dialogue->to->count;
    } else if (dialogue->awaits_verdict) {
        MailRefusals *refusals = dialogue->refusals;
        long status = strtol(start, NULL, 10);
        dialogue->awaits_verdict = false;
        if (status / 100 == 2) return 0;
        refusals->status = refusals->status ? smaller(refusals->status, status) : status;
        strings_add(&refusals->recipients, dialogue->to->items[dialogue->asked - 1]);
    }
    return 0;
}

Error *smtp_send(const Mail *mail, MailRefusals *refusals) {
    http_start_library();
    CLEANUP(curl_slist_free_all_at) struct curl_slist *recipients = NULL;
    CLEANUP(curl_easy_cleanup_at) CURL *curl = require_memory(curl_easy_init());
    VECTOR_EACH(address, mail->to) {
        recipients = require_memory(curl_slist_append(recipients, *address));
    }
    CLEANUP(fclose_at)
    FILE *content = mail->message ? require_memory(fmemopen((void *)mail->message, strlen(mail->message), "r")) : NULL;
    bool refused = false;
    guard_attach(curl, &refused);
    curl_easy_setopt(curl, CURLOPT_URL, mail->url);
    curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "smtp,smtps");
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)mail->timeout);
    curl_easy_setopt(curl, CURLOPT_USE_SSL, (long)(mail->require_tls ? CURLUSESSL_ALL : CURLUSESSL_NONE));
    if (mail->ca)
        curl_easy_setopt(curl, CURLOPT_CAINFO_BLOB,
                         (&(struct curl_blob){(void *)mail->ca, strlen(mail->ca), CURL_BLOB_COPY}));
    if (mail->ca) curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(curl, CURLOPT_USERNAME, mail->user);
    curl_easy_setopt(curl, CURLOPT_PASSWORD, mail->password);
    curl_easy_setopt(curl, CURLOPT_MAIL_FROM, mail->from);
    curl_easy_setopt(curl, CURLOPT_MAIL_RCPT, recipients);
    curl_easy_setopt(curl, CURLOPT_MAIL_RCPT_ALLLOWFAILS, 1L); // so spelt until libcurl 8.2
    Dialogue dialogue = {.to = mail->to, .refusals = refusals};
    curl_easy_setopt(curl, CURLOPT_DEBUGFUNCTION, follow_dialogue);
    curl_easy_setopt(curl, CURLOPT_DEBUGDATA, &dialogue);
    curl_easy_setopt(curl, CURLOPT_VERBOSE, 1L);
    curl_easy_setopt(curl, content ? CURLOPT_UPLOAD : CURLOPT_CONNECT_ONLY, 1L);
    curl_easy_setopt(curl, CURLOPT_READDATA, content);
    CURLcode code = curl_easy_perform(curl);
    curl_easy_setopt(curl, CURLOPT_VERBOSE, 0L); // the goodbye comes after `dialogue` is gone
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return code == CURLE_OK ? NULL : refused ? guard_refusal() : explain(code, status);
}
