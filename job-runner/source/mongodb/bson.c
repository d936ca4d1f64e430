// libbson's own reader takes the query operators $regex and $type for an old spelling of values, which would change a
// view or an index. So it is given only the values that canonical Extended JSON wraps.
#include "job-runner/source/mongodb/client.h"

#include <math.h>

Json *json_from_bson(const bson_t *document) {
    char *text = bson_as_relaxed_extended_json(document, NULL);
    Json *value = text ? json_parse_trusted(text) : NULL;
    bson_free(text);
    return value;
}

static bool is_wrapped(const Json *value) {
    static const char WRAPPERS[] = " $oid $symbol $numberInt $numberLong $numberDouble $numberDecimal $binary $code "
                                   "$timestamp $regularExpression $dbPointer $date $minKey $maxKey $undefined ";
    const Json *first = cJSON_IsObject(value) ? json_first(value) : NULL;
    auto_free char *word = first && *first->string == '$' ? text_format(" %s ", first->string) : NULL;
    return word && strstr(WRAPPERS, word);
}

static Error *append_wrapped(bson_t *document, const char *key, const Json *value) {
    auto_json Json *holder = json_build("{'value':%j}", json_copy(value));
    auto_free char *text = json_print(holder);
    bson_error_t problem = {0};
    auto_bson bson_t *parsed = bson_new_from_json((const uint8_t *)text, -1, &problem);
    bson_iter_t member;
    if (parsed && bson_iter_init_find(&member, parsed, "value") && bson_append_iter(document, key, -1, &member))
        return NULL;
    return error_new(REASON_BACKUP_DAMAGED, "a definition is not Extended JSON: %s", problem.message);
}

static Error *append_container(bson_t *document, const char *key, const Json *value) {
    auto_bson bson_t *inner = bson_new();
    TRY(bson_from_json(value, inner));
    (cJSON_IsArray(value) ? bson_append_array : bson_append_document)(document, key, -1, inner);
    return NULL;
}

static void append_scalar(bson_t *document, const char *key, const Json *value) {
    double number = value->valuedouble;
    if (cJSON_IsString(value))
        bson_append_utf8(document, key, -1, value->valuestring, -1);
    else if (cJSON_IsBool(value))
        bson_append_bool(document, key, -1, cJSON_IsTrue(value));
    else if (!cJSON_IsNumber(value))
        bson_append_null(document, key, -1);
    else if (fabs(number) <= INT32_MAX && number == floor(number))
        bson_append_int32(document, key, -1, (int32_t)number);
    else
        bson_append_double(document, key, -1, number);
}

Error *bson_from_json(const Json *object, bson_t *document) {
    size_t position = 0;
    JSON_EACH(value, object) {
        auto_free char *key = cJSON_IsArray(object) ? text_format("%zu", position++) : text_copy(value->string);
        if (is_wrapped(value))
            TRY(append_wrapped(document, key, value));
        else if (cJSON_IsObject(value) || cJSON_IsArray(value))
            TRY(append_container(document, key, value));
        else
            append_scalar(document, key, value);
    }
    return NULL;
}
