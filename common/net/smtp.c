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
        return FAIL(class, "LoginFailed", "Check email.user and the password.", "the mail server refused the login");
    if (code == CURLE_USE_SSL_FAILED)
        return FAIL(ERROR_PERMANENT, "MailRefused", "Check email.port and email.tls.",
                    "the mail server offers no STARTTLS");
    if (status >= 400)
        return FAIL(class, "MailRefused", "Check the addresses and the server's log.", "the mail server answered %ld",
                    status);
    return http_transport_error(code, curl_easy_strerror(code));
}

Error *smtp_send(const Mail *mail) {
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
    curl_easy_setopt(curl, content ? CURLOPT_UPLOAD : CURLOPT_CONNECT_ONLY, 1L);
    curl_easy_setopt(curl, CURLOPT_READDATA, content);
    CURLcode code = curl_easy_perform(curl);
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return code == CURLE_OK ? NULL : refused ? guard_refusal() : explain(code, status);
}
