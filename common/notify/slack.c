#include "common/base/encoding.h"
#include "common/notify/channels.h"
#include "common/notify/request.h"

enum { TEXT_LIMIT = 12000 };

Error *slack_deliver(const SlackChannel *slack, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    TRY(secrets_token(secrets, &slack->url, &url));
    auto_free char *text = notice ? text_shorten(notice_text(notice), TEXT_LIMIT) : text_copy("");
    auto_free char *escaped = text_escape_markup(text); // or <!channel> in an error would ring everyone
    auto_json Json *message =
        json_build("{'text':%s,'mrkdwn':false,'unfurl_links':false,'unfurl_media':false}", escaped);
    auto_free char *body = json_print(message);
    Delivery delivery = {.notice = notice, .url_is_secret = slack->url.secret, .judge = delivery_judge_ok_field};
    return delivery_post(delivery, url, body, NULL);
}
