#include "common/notify/notifier.h"

enum { TEXT_LIMIT = 12000 };

static Error *deliver(const Json *config, const Secrets *secrets, const Notice *notice) {
    auto_secret char *url = NULL;
    TRY(secrets_token(secrets, config, "url", &url));
    auto_free char *text = notice ? text_shorten(notice_text(notice), TEXT_LIMIT) : text_copy("");
    auto_free char *escaped = text_escape_markup(text); // or <!channel> in an error would ring everyone
    auto_json Json *message =
        json_build("{'text':%s,'mrkdwn':false,'unfurl_links':false,'unfurl_media':false}", escaped);
    auto_free char *body = json_print(message);
    return notifier_post(config, notice, url, body, NULL, notifier_judge_ok_field);
}

const NotifierDriver SLACK_NOTIFIER = {.field = "slack", .deliver = deliver};
