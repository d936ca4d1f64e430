#include "job-runner/import/curl.h"

#include "common/base/encoding.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/shell.h"

// These change only what curl prints, or how long it tries.
#define IDLE_SWITCHES "^(-[sSfvi]|--(silent|show-error|fail|fail-with-body|verbose|no-progress-meter|include))$"
#define IDLE_OPTIONS "^(-m|--(max-time|connect-timeout|retry|retry-delay|retry-max-time))$"
#define OPTIONS_WITH_FIELDS "^(-[HuXAo]|--(header|user|request|user-agent|url|output))$"

typedef struct {
    Strings headers, others; // the second has the names of what is not understood
    char *url, *method;
} Call;

static void call_free(Call *call) {
    strings_free(&call->headers);
    strings_free(&call->others);
    free_secret(call->url);
    free(call->method);
}

static void apply(Call *call, const char *option, const char *value) {
    auto_secret char *login = base64_encode(value, strlen(value), true);
    if (pattern_matches("^(-H|--header)$", option) && pattern_matches("^[-_A-Za-z0-9]+: *[^ ]", value))
        strings_add(&call->headers, value);
    else if (pattern_matches("^(-u|--user)$", option))
        strings_take(&call->headers,
                     text_format("Authorization: Basic %s", text_contains(value, FILL_IN) ? FILL_IN : login));
    else if (pattern_matches("^(-A|--user-agent)$", option))
        strings_take(&call->headers, text_format("User-Agent: %s", value));
    else if (pattern_matches("^(-X|--request)$", option))
        text_replace(&call->method, text_copy(value));
    else if (text_equal(option, "--url") && !call->url && pattern_matches("^https?://[^ ]+$", value))
        call->url = text_copy(value);
    else if (!pattern_matches(IDLE_OPTIONS, option) &&
             !(pattern_matches("^(-o|--output)$", option) && text_equal(value, "/dev/null")))
        strings_add(&call->others, text_equal(option, "--url") ? "a value" : option);
}

static void read_words(char *const *word, Call *call) {
    for (; word && *word; word++) {
        if (**word != '-') apply(call, "--url", *word);
        bool is_long = text_starts_with(*word, "--");
        for (const char *rest = **word == '-' ? *word + 1 : ""; *rest;) {
            auto_free char *option = is_long ? text_slice(*word, strcspn(*word, "=")) : text_format("-%c", *rest);
            rest = is_long ? "" : rest + 1;
            if (pattern_matches(IDLE_SWITCHES, option)) continue;
            bool has_value = pattern_matches(IDLE_OPTIONS, option) || pattern_matches(OPTIONS_WITH_FIELDS, option);
            apply(call, option, !has_value ? "" : *rest ? rest : word[1] ? *++word : "");
            break;
        }
    }
}

// False if it is more than one command.
static bool split(const char *script, Strings *words) {
    bool is_one_command = false;
    auto_error Error *error = shell_split(script, words, &is_one_command);
    return !error && is_one_command;
}

static void add_headers(Draft *draft, const Call *call, const char *setting, HttpHeaderList *headers) {
    VECTOR_EACH(header, &call->headers) {
        HttpHeader *added = VECTOR_ADD(headers);
        added->name = text_slice(*header, strcspn(*header, ":"));
        const char *value = *header + strlen(added->name) + 1;
        draft_secret(draft, &added->value, "header", value + strspn(value, " "), setting);
    }
}

void carry_curl_options(Draft *draft, const char *options, const char *path, HttpHeaderList *headers) {
    auto_strings Strings words = {0};
    CLEANUP(call_free) Call call = {0};
    if (!split(options, &words)) strings_add(&call.others, "its end");
    read_words(words.items, &call);
    if (call.method && !text_equal(call.method, "POST")) strings_add(&call.others, "the method");
    add_headers(draft, &call, path, headers);
    auto_free char *others = strings_join(&call.others, ", ");
    if (*others) draft_note(draft, "of %s, only headers and the login are carried over, and not: %s", path, others);
}

bool curl_as_http_hook(Draft *draft, const char *script, bool is_private, HttpHook *http) {
    auto_strings Strings words = {0};
    CLEANUP(call_free) Call call = {0};
    bool is_plain = !strpbrk(script, "$`<") && !pattern_matches(">> *[^ /]|> *([^ />&]|/[^d])", script);
    if (!is_plain || !split(script, &words) || !words.count || !text_equal(basename(*words.items), "curl"))
        return false;
    read_words(words.items + 1, &call);
    HookMethod method = call.method ? hook_method_named(call.method) : HOOK_METHOD_GET;
    if (call.others.count || !call.url || !method) return false;
    if (is_private || strpbrk(call.url, "?@"))
        draft_secret(draft, &http->url, "hook-url", call.url, "a hook's URL");
    else
        secret_value_set_plain(&http->url, call.url);
    http->method = method;
    add_headers(draft, &call, "a hook's header", &http->headers);
    return true;
}
