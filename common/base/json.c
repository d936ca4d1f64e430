#include "common/base/json.h"

#include "common/base/clock.h"

enum { DEPTH_LIMIT = 100, VALUE_LIMIT = 250000 };

typedef struct {
    size_t values; // or a few more
    bool too_deep;
} Shape;

// Before cJSON, which would spend 80 bytes on each value and a stack frame on each level. Overwrites with spaces in
// `clipped`, an optional copy of the text, whatever lies too deep.
static Shape shape_of(const char *text, char *clipped) {
    Shape shape = {.values = 1};
    bool quoted = false, escaped = false;
    for (int64_t at = 0, depth = 0; text[at]; at++) {
        char byte = text[at];
        bool opens = !quoted && (byte == '[' || byte == '{');
        depth -= !quoted && (byte == ']' || byte == '}');
        if (clipped && depth > DEPTH_LIMIT) clipped[at] = ' ';
        depth += opens;
        shape.too_deep |= depth > DEPTH_LIMIT;
        shape.values += opens || (!quoted && byte == ',');
        quoted ^= byte == '"' && !escaped;
        escaped = quoted && byte == '\\' && !escaped;
    }
    return shape;
}

Json *json_parse(const char *text) {
    if (!text) return NULL;
    Shape shape = shape_of(text, NULL);
    return shape.too_deep || shape.values > VALUE_LIMIT ? NULL : cJSON_ParseWithOpts(text, NULL, true);
}

Json *json_parse_trusted(const char *text) {
    Json *value = text ? cJSON_ParseWithOpts(text, NULL, true) : NULL;
    if (value || !text) return value;
    auto_free char *clipped = text_copy(text);
    return shape_of(text, clipped).too_deep ? cJSON_ParseWithOpts(clipped, NULL, true) : NULL;
}

char *json_print(const Json *value) {
    return require_memory(cJSON_PrintUnformatted(value));
}

char *json_print_pretty(const Json *value) {
    auto_free char *tabbed = require_memory(cJSON_Print(value));
    Buffer out = {0};
    for (const char *at = tabbed; *at; at++) {
        if (*at == '\t')
            buffer_add(&out, at[-1] == ':' ? " " : "  ");
        else
            buffer_append(&out, at, 1);
    }
    return buffer_take(&out);
}

Json *json_copy(const Json *value) {
    return value ? require_memory(cJSON_Duplicate(value, true)) : NULL;
}

// Not cJSON_Compare: it visits each member twice, which is exponential in the depth.
bool json_equal(const Json *a, const Json *b) {
    if (!a || !b) return a == b;
    if (!cJSON_IsObject(a) && !cJSON_IsArray(a)) return cJSON_Compare(a, b, true);
    if (cJSON_IsObject(a) ? !cJSON_IsObject(b) : !cJSON_IsArray(b)) return false;
    const Json *other = b->child;
    JSON_EACH(item, a) {
        if (!other || !json_equal(item, cJSON_IsObject(a) ? json_member(b, item->string) : other)) return false;
        other = other->next;
    }
    return !other;
}

static Json *next_argument(char kind, va_list *arguments) {
    if (kind == 'j') return va_arg(*arguments, Json *);
    if (kind == 'i') return require_memory(cJSON_CreateNumber((double)va_arg(*arguments, int64_t)));
    const char *text = va_arg(*arguments, const char *);
    return text ? require_memory(cJSON_CreateString(text)) : NULL;
}

static void fill_placeholders(Json *container, va_list *arguments) {
    for (Json *item = container->child, *next = NULL; item; item = next) {
        next = item->next;
        if (!cJSON_IsString(item) || item->valuestring[0] != '%') {
            fill_placeholders(item, arguments);
            continue;
        }
        Json *value = next_argument(item->valuestring[1], arguments);
        if (value) {
            text_replace(&value->string, TAKE(item->string));
            cJSON_ReplaceItemViaPointer(container, item, value);
        } else {
            cJSON_Delete(cJSON_DetachItemViaPointer(container, item));
        }
    }
}

Json *json_build(const char *template, ...) {
    auto_buffer Buffer text = {0};
    for (const char *at = template; *at; at++) {
        if (*at == '%')
            buffer_format(&text, "\"%%%c\"", *++at);
        else
            buffer_append(&text, *at == '\'' ? "\"" : at, 1);
    }
    Json *result = require_memory(json_parse(text.data));
    va_list arguments;
    va_start(arguments, template);
    fill_placeholders(result, &arguments);
    va_end(arguments);
    return result;
}

static Json *member_named(const Json *object, const char *key, size_t length) {
    if (!cJSON_IsObject(object)) return NULL;
    JSON_EACH(item, object) {
        if (strncmp(item->string, key, length) == 0 && !item->string[length]) return item;
    }
    return NULL;
}

Json *json_member(const Json *object, const char *key) {
    return key ? member_named(object, key, strlen(key)) : NULL;
}

Json *json_get(const Json *root, const char *path) {
    Json *node = (Json *)root;
    while (node && *path) {
        size_t length = strcspn(path, ".");
        node = member_named(node, path, length);
        path += length + (path[length] == '.');
    }
    return cJSON_IsNull(node) ? NULL : node;
}

Json *json_first(const Json *container) {
    return container ? container->child : NULL;
}

size_t json_count(const Json *container) {
    return (size_t)cJSON_GetArraySize(container);
}

const char *json_string(const Json *root, const char *path) {
    return cJSON_GetStringValue(json_get(root, path));
}

const char *json_text(const Json *root, const char *path) {
    const char *text = json_string(root, path);
    return text ? text : "";
}

bool json_is(const Json *root, const char *path, const char *expected) {
    return expected && text_equal(json_string(root, path), expected);
}

double json_number(const Json *root, const char *path) {
    const Json *value = json_get(root, path);
    return value && cJSON_IsNumber(value) ? value->valuedouble : 0;
}

int64_t json_integer(const Json *root, const char *path) {
    double value = json_number(root, path);
    return value > -9e18 && value < 9e18 ? (int64_t)value : 0;
}

bool json_flag(const Json *root, const char *path) {
    return cJSON_IsTrue(json_get(root, path));
}

int64_t json_time(const Json *root, const char *path) {
    int64_t time = 0;
    return time_parse(json_text(root, path), &time) ? time : 0;
}

Strings json_strings(const Json *array) {
    Strings list = {0};
    JSON_EACH(item, array) {
        strings_add(&list, json_text(item, ""));
    }
    return list;
}

Json *json_find(const Json *array, const char *path, const char *value) {
    JSON_EACH(item, array) {
        if (json_is(item, path, value)) return item;
    }
    return NULL;
}

Json *json_object(void) {
    return require_memory(cJSON_CreateObject());
}

Json *json_array(void) {
    return require_memory(cJSON_CreateArray());
}

Json *json_from_strings(const Strings *list) {
    Json *array = json_array();
    VECTOR_EACH(item, list) {
        json_append_string(array, *item);
    }
    return array;
}

Json *json_set(Json *object, const char *key, Json *value) {
    if (!value)
        cJSON_DeleteItemFromObjectCaseSensitive(object, key);
    else if (json_member(object, key))
        cJSON_ReplaceItemInObjectCaseSensitive(object, key, value);
    else
        cJSON_AddItemToObject(object, key, value);
    return value;
}

void json_set_string(Json *object, const char *key, const char *value) {
    json_set(object, key, value ? require_memory(cJSON_CreateString(value)) : NULL);
}

void json_set_number(Json *object, const char *key, double value) {
    json_set(object, key, require_memory(cJSON_CreateNumber(value)));
}

void json_set_integer(Json *object, const char *key, int64_t value) {
    json_set_number(object, key, (double)value);
}

void json_set_flag(Json *object, const char *key, bool value) {
    json_set(object, key, require_memory(cJSON_CreateBool(value)));
}

void json_set_time(Json *object, const char *key, int64_t time) {
    json_set_string(object, key, time ? time_label(time).text : NULL);
}

Json *json_ensure_object(Json *object, const char *key) {
    Json *member = json_member(object, key);
    return cJSON_IsObject(member) ? member : json_set(object, key, json_object());
}

Json *json_ensure_array(Json *object, const char *key) {
    Json *member = json_member(object, key);
    return cJSON_IsArray(member) ? member : json_set(object, key, json_array());
}

Json *json_append(Json *array, Json *value) {
    cJSON_AddItemToArray(array, value);
    return value;
}

// Not cJSON_InsertItemInArray: as Debian 12 patches it, it drops an item that belongs between two others.
void json_insert(Json *array, int position, Json *value) {
    Json *follower = cJSON_GetArrayItem(array, position);
    if (!follower) {
        json_append(array, value);
        return;
    }
    value->next = follower;
    value->prev = follower->prev; // the first item's is the last
    follower->prev = value;
    *(follower == array->child ? &array->child : &value->prev->next) = value;
}

void json_append_string(Json *array, const char *value) {
    json_append(array, require_memory(cJSON_CreateString(value)));
}

void json_copy_members(Json *to, const Json *from, const char *const *keys) {
    for (; *keys; keys++) json_set(to, *keys, json_copy(json_member(from, *keys)));
}

void json_merge(Json *to, const Json *from) {
    if (!cJSON_IsObject(to) || !cJSON_IsObject(from)) return;
    JSON_EACH(item, from) {
        if (cJSON_IsObject(item))
            json_merge(json_ensure_object(to, item->string), item);
        else
            json_set(to, item->string, json_copy(item));
    }
}
