#include "job-runner/import/forms/placeholder.h"

#include "common/base/log.h"
#include "common/base/text_file.h"
#include "job-runner/import/forms/state.h"

#define START "\xFE"
#define END "\xFF"
#define HEX_DIGITS "0123456789abcdef"

static char *encode(Json *owned) {
    auto_json Json *content = owned;
    auto_secret char *plain = json_print(content);
    auto_secret char *digits = allocate(2 * strlen(plain) + 1);
    hex_encode((const uint8_t *)plain, strlen(plain), digits);
    return text_format(START "%s" END, digits);
}

// Moves `*text` from the start of a placeholder to what follows it.
static Json *decode(const char **text) {
    const char *digits = *text + 1;
    size_t length = strspn(digits, HEX_DIGITS);
    auto_buffer Buffer plain = {0};
    for (size_t i = 0; i + 1 < length; i += 2)
        buffer_append(&plain, &(char){(char)strtol((char[]){digits[i], digits[i + 1], '\0'}, NULL, 16)}, 1);
    *text = digits + length + (digits[length] == *END);
    return json_parse(buffer_text(&plain));
}

char *placeholder_unknown(const char *why_format, ...) {
    va_list arguments;
    va_start(arguments, why_format);
    auto_free char *why = text_vformat(why_format, arguments);
    va_end(arguments);
    auto_free char *plain = placeholder_resolve(why, NULL);
    return encode(json_build("{'why':%s}", text_shorten(plain, 300)));
}

char *placeholder_secret(const char *name, const char *key, const char *value) {
    auto_free char *plain_name = placeholder_resolve(name, NULL);
    auto_free char *why = text_format("it is the key %s of the Secret %s, which is not in the input", key, plain_name);
    return encode(json_build("{'secret':{'name':%s,'key':%s},'value':%s,'why':%s}", plain_name, key,
                             placeholder_is_in(value) ? NULL : value, why));
}

bool placeholder_is_in(const char *text) {
    return text_contains(text, START);
}

bool placeholder_reference(const char *text, SecretValue *value) {
    if (!text_starts_with(text, START)) return false;
    auto_json Json *content = decode(&text);
    if (*text || !json_get(content, "secret")) return false;
    secret_value_set_reference(value, json_string(content, "secret.name"), json_string(content, "secret.key"));
    return true;
}

char *placeholder_resolve(const char *text, const char *setting) {
    Buffer out = {0};
    for (;;) {
        size_t length = strcspn(text, START);
        buffer_append(&out, text, length);
        if (!*(text += length)) return buffer_take(&out);
        auto_json Json *content = decode(&text);
        const char *value = json_string(content, "value");
        buffer_add(&out, value ? value : FILL_IN);
        if (!value && setting)
            log_warning("%s: %s; replace " FILL_IN " in the result", setting, json_text(content, "why"));
    }
}

char *placeholder_unless_text(const char *bytes, size_t length, const char *origin) {
    return text_utf8_length(bytes, length) == length ? text_slice(bytes, length)
                                                     : placeholder_unknown("%s is not UTF-8 text", origin);
}
