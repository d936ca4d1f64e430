#include "common/notify/notifier.h"

enum { TEXT_LIMIT = 4096 };

// With no parse_mode, Telegram reads no markup.
static Error *deliver(const Json *config, const Secrets *secrets, const Notice *notice) {
    auto_secret char *token = NULL;
    TRY(secrets_token(secrets, config, "token", &token));
    auto_secret char *encoded_token = percent_encode(token, ":");
    const char *base = json_text(config, "apiUrl");
    auto_secret char *url =
        text_format("%s%sbot%s/sendMessage", base, text_ends_with(base, "/") ? "" : "/", encoded_token);
    auto_free char *text = notice ? text_shorten(notice_text(notice), TEXT_LIMIT) : NULL;
    auto_json Json *message =
        json_build("{'chat_id':%s,'message_thread_id':%j,'text':%s,'link_preview_options':{'is_disabled':true}}",
                   json_text(config, "chat"), json_copy(json_get(config, "topic")), text);
    auto_free char *body = json_print(message);
    return notifier_post(config, notice, url, body, NULL, notifier_judge_ok_field);
}

const NotifierDriver TELEGRAM_NOTIFIER = {.field = "telegram", .deliver = deliver};
