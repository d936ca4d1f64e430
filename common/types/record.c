#include "common/types/record.h"

#include "common/base/clock.h"

void duration_set(Duration *duration, const char *text) {
    text_set(&duration->text, text);
    if (!duration->text || !duration_parse(duration->text, &duration->seconds)) duration->seconds = 0;
}

void size_set(Size *size, const char *text) {
    text_set(&size->text, text);
    if (!size->text || !size_parse(size->text, &size->bytes)) size->bytes = 0;
}

bool secret_value_is_set(const SecretValue *value) {
    return value->plain || value->secret;
}

void secret_value_free(SecretValue *value) {
    if (value->plain) free_secret(value->plain);
    free(value->secret);
    free(value->key);
    *value = (SecretValue){0};
}

void secret_value_assign(SecretValue *to, const SecretValue *from) {
    SecretValue copy = {.plain = text_copy_optional(from->plain),
                        .secret = text_copy_optional(from->secret),
                        .key = text_copy_optional(from->key),
                        .reference_name = from->reference_name};
    secret_value_free(to);
    *to = copy;
}

void secret_value_set_plain(SecretValue *value, const char *text) {
    secret_value_assign(value, &(SecretValue){.plain = (char *)text});
}

void secret_value_set_reference(SecretValue *value, const char *secret, const char *key) {
    secret_value_assign(value,
                        &(SecretValue){.secret = (char *)secret, .key = (char *)key, .reference_name = "SecretRef"});
}
