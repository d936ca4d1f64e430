#include "common/base/encoding.h"
#include "common/notify/channels.h"
#include "common/notify/request.h"

enum { TEXT_LIMIT = 4096 };

// With no parse_mode, Telegram reads no markup.
Error *telegram_deliver(const TelegramChannel *telegram, const Secrets *secrets, const Notice *notice) {
    auto_secret char *token = NULL;
    TRY(secrets_token(secrets, &telegram->token, &token));
    auto_secret char *encoded_token = percent_encode(token, ":");
    const char *base = text_or_empty(telegram->api_url);
    auto_secret char *url =
        text_format("%s%sbot%s/sendMessage", base, text_ends_with(base, "/") ? "" : "/", encoded_token);
    auto_free char *text = notice ? text_shorten(notice_text(notice), TEXT_LIMIT) : NULL;
    auto_json Json *message =
        json_build("{'chat_id':%s,'text':%s,'link_preview_options':{'is_disabled':true}}", telegram->chat, text);
    if (telegram->has_topic) json_set_integer(message, "message_thread_id", telegram->topic);
    auto_free char *body = json_print(message);
    return delivery_post((Delivery){.notice = notice, .judge = delivery_judge_ok_field}, url, body, NULL);
}
