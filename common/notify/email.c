// The subject and both bodies are base64, so no text in them can become a header or end the mail.
#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/net/smtp.h"
#include "common/notify/channels.h"

#define BOUNDARY "=_holdfast"
enum { BYTES_PER_LINE = 57, BYTES_PER_WORD = 39 };

static void add_subject(Buffer *mail, const char *text) {
    buffer_add(mail, "Subject:");
    for (size_t left = strcspn(text, "\n"), taken = 0; left; left -= taken, text += taken) {
        taken = (size_t)smaller((int64_t)left, BYTES_PER_WORD);
        while (taken > 1 && (text[taken] & 0xC0) == 0x80) taken--; // a word holds whole characters
        auto_free char *word = base64_encode(text, taken, true);
        buffer_format(mail, " =?UTF-8?B?%s?=\r\n", word);
    }
}

static void add_part(Buffer *mail, const char *type, const char *text) {
    buffer_format(
        mail, "\r\n--" BOUNDARY "\r\nContent-Type: text/%s; charset=utf-8\r\nContent-Transfer-Encoding: base64\r\n\r\n",
        type);
    for (size_t done = 0, length = strlen(text); done < length; done += BYTES_PER_LINE) {
        auto_free char *line =
            base64_encode(text + done, (size_t)smaller(BYTES_PER_LINE, (int64_t)(length - done)), true);
        buffer_format(mail, "%s\r\n", line);
    }
}

static char *as_html(const char *text) {
    auto_free char *escaped = text_escape_markup(text);
    int headline = (int)strcspn(escaped, "\n");
    return text_format("<!DOCTYPE html><html><body style=\"font-family:sans-serif\"><h3>%.*s</h3>"
                       "<div style=\"white-space:pre-wrap\">%s</div></body></html>",
                       headline, escaped, escaped + headline + (escaped[headline] == '\n'));
}

static char *compose(const char *subject, const char *from, const Strings *to, const Notice *notice) {
    auto_free char *text = notice_text(notice);
    auto_free char *html = as_html(text);
    auto_free char *recipients = strings_join(to, ",\r\n ");
    Buffer mail = {0};
    buffer_format(&mail, "From: Holdfast <%s>\r\nTo: %s\r\nDate: %s\r\nMessage-ID: <%s%s>\r\n", from, recipients,
                  time_format(clock_now(), "%a, %d %b %Y %H:%M:%S +0000").text, notice->id, strrchr(from, '@'));
    auto_free char *headline = subject ? text_format("%s: %s", subject, text) : text_copy(text);
    add_subject(&mail, headline);
    buffer_add(&mail, "Auto-Submitted: auto-generated\r\nMIME-Version: 1.0\r\nContent-Type: multipart/alternative; "
                      "boundary=\"" BOUNDARY "\"\r\n");
    add_part(&mail, "plain", text);
    add_part(&mail, "html", html);
    buffer_add(&mail, "\r\n--" BOUNDARY "--\r\n");
    return buffer_take(&mail);
}

// Empty unless an earlier attempt reached some of `to`.
static Strings still_owed(const Strings *to, const Notice *notice) {
    const char *list = notice ? strstr(text_or_empty(notice->entry->message), STILL_OWED) : NULL;
    auto_strings Strings named = strings_split(list ? list + strlen(STILL_OWED) : "", " ");
    Strings owed = {0};
    VECTOR_EACH(address, to) {
        if (strings_contain(&named, *address)) strings_add(&owed, *address);
    }
    return owed;
}

// One refused recipient must not keep the mail from the others, nor bring it to them again with each attempt.
static Error *send_to_all(Mail mail, const Notice *notice) {
    auto_strings Strings owed = still_owed(mail.to, notice);
    if (owed.count) mail.to = &owed;
    MailRefusals refusals = {0};
    auto_error Error *error = smtp_send(&mail, &refusals);
    auto_strings Strings refused = refusals.recipients;
    if (error ? !owed.count : !refused.count) return TAKE(error);
    auto_free char *names = strings_join(error ? &owed : &refused, " ");
    bool only_refusals = !error || refused.count == owed.count;
    if (!only_refusals)
        return error_new_as(ERROR_PERMANENT, error->reason, "%s" STILL_OWED "%s", error->message, names);
    // Not transient, since a quick repeat would not have this message yet.
    return FAIL_AS(ERROR_PERMANENT, refusals.status >= 500 ? REASON_PARTLY_SENT : REASON_MAIL_REFUSED,
                   "Check those addresses and the server's log.", "the mail server answered %ld" STILL_OWED "%s",
                   refusals.status, names);
}

Error *email_deliver(const EmailChannel *email, const Secrets *secrets, const Notice *notice) {
    auto_secret char *password = NULL;
    auto_free char *ca = NULL;
    TRY(secrets_value(secrets, &email->password, &password));
    TRY(secrets_setting(secrets, &email->ca, &ca));
    if (password) password[strcspn(password, "\r\n")] = '\0';
    bool implicit = email->tls == EMAIL_TLS_IMPLICIT, plain = email->tls == EMAIL_TLS_NONE;
    int64_t usual_port = implicit ? 465 : plain ? 25 : 587, port = email->has_port ? email->port : usual_port;
    const char *host = email->host, *from = email->from;
    auto_free char *url = text_format(strchr(host, ':') ? "%s://[%s]:%lld" : "%s://%s:%lld",
                                      implicit ? "smtps" : "smtp", host, (long long)port);

    auto_free char *message = notice ? compose(email->subject, from, &email->to, notice) : NULL;
    return send_to_all((Mail){.url = url,
                              .require_tls = !plain,
                              .ca = ca,
                              .user = email->user,
                              .password = password,
                              .from = from,
                              .to = &email->to,
                              .message = message,
                              .timeout = NOTIFIER_TIMEOUT},
                       notice);
}
