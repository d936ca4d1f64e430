#include "common/spec/yaml.h"

#include "common/base/text_file.h"

#include <yaml.h>

enum { DEPTH_LIMIT = 64, NODE_COST = 128, KEY_LIMIT = 10000 };
// What the values may take in memory once every alias is expanded.
#define EXPANSION_LIMIT (48 * MIB)
// Keys and anchors are found by a linear search, so a small file could take hours.
#define COMPARISON_LIMIT 200000000

typedef struct {
    yaml_parser_t parser;
    yaml_event_t event;
    const char *name;
    Json *anchors; // only finished nodes, so an alias can never form a cycle
    int64_t expansion, comparisons, anchor_count;
    bool untyped;
} Reader;

static void reader_free(Reader *reader) {
    yaml_event_delete(&reader->event);
    yaml_parser_delete(&reader->parser);
    cJSON_Delete(reader->anchors);
}

static Error *problem(const Reader *reader, const char *what, const char *detail) {
    return FAIL(REASON_INVALID_YAML, "Correct the file at that line.", "%s:%zu: %s%s", reader->name,
                reader->event.start_mark.line + 1, what, detail);
}

static Error *advance(Reader *reader) {
    yaml_event_delete(&reader->event);
    yaml_parser_t *parser = &reader->parser;
    if (yaml_parser_parse(parser, &reader->event)) return NULL;
    const char *what = parser->problem ? parser->problem : "unreadable";
    if (parser->error == YAML_READER_ERROR)
        return FAIL(REASON_INVALID_YAML, "Save the file as UTF-8.", "%s: %s at byte %zu", reader->name, what,
                    parser->problem_offset);
    reader->event.start_mark = parser->problem_mark;
    if (parser->buffer.pointer && *parser->buffer.pointer == '\t') what = "a tab cannot indent YAML; use spaces";
    return problem(reader, what, "");
}

static Error *charge_search(Reader *reader, int64_t comparisons) {
    reader->comparisons += comparisons;
    return reader->comparisons > COMPARISON_LIMIT ? problem(reader, "too many keys and anchors", "") : NULL;
}

static Error *charge(Reader *reader, const Json *node, bool with_children, int depth) {
    if (depth > DEPTH_LIMIT) return problem(reader, "nested more than 64 levels deep", "");
    reader->expansion += NODE_COST + (int64_t)(strlen(json_text(node, "")) + (node->string ? strlen(node->string) : 0));
    if (reader->expansion > EXPANSION_LIMIT) return problem(reader, "too large once its aliases are expanded", "");
    JSON_EACH(child, with_children ? node : NULL) {
        TRY(charge(reader, child, true, depth + 1));
    }
    return NULL;
}

static bool one_of(const char *text, const char *choices) {
    auto_free char *word = text_format(" %s ", text);
    return !strchr(text, ' ') && strstr(choices, word);
}

static Json *plain_scalar(const char *text, bool untyped) {
    if (!*text || one_of(text, " ~ null Null NULL ")) return cJSON_CreateNull();
    if (untyped) return cJSON_CreateString(text);
    if (one_of(text, " true True TRUE yes Yes YES on On ON y Y ")) return cJSON_CreateTrue();
    if (one_of(text, " false False FALSE no No NO off Off OFF n N ")) return cJSON_CreateFalse();
    char *end = NULL;
    double number = (double)strtoll(text, &end, 0);
    if (*end && text_only(text, "0123456789+-.eE")) number = strtod(text, &end);
    return *end ? cJSON_CreateString(text) : cJSON_CreateNumber(number);
}

static Error *read_scalar(Reader *reader, Json **out) {
    const char *text = (const char *)reader->event.data.scalar.value;
    if (strlen(text) != reader->event.data.scalar.length) return problem(reader, "a value holds a NUL byte", "");
    bool plain = reader->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
                 !text_equal((const char *)reader->event.data.scalar.tag, YAML_STR_TAG);
    *out = plain ? plain_scalar(text, reader->untyped) : cJSON_CreateString(text);
    return NULL;
}

static Error *read_node(Reader *reader, int depth, Json **out);

static Error *read_sequence(Reader *reader, int depth, Json *array) {
    for (;;) {
        TRY(advance(reader));
        if (reader->event.type == YAML_SEQUENCE_END_EVENT) return NULL;
        Json *item = NULL;
        TRY(read_node(reader, depth + 1, &item));
        json_append(array, item);
    }
}

static Error *merge_into(Reader *reader, Json *object, const Json *merged) {
    if (cJSON_IsArray(merged)) {
        JSON_EACH(item, merged) {
            TRY(merge_into(reader, object, item));
        }
        return NULL;
    }
    if (!cJSON_IsObject(merged)) return problem(reader, "<< takes a mapping or a list of mappings", "");
    int64_t size = (int64_t)(json_count(object) + json_count(merged));
    TRY(charge_search(reader, 3 * size * (int64_t)json_count(merged) + size));
    JSON_EACH(member, merged) {
        if (!json_member(object, member->string)) json_set(object, member->string, json_copy(member));
    }
    return NULL;
}

static Error *read_mapping(Reader *reader, int depth, Json *object) {
    auto_json Json *merged = json_array();
    for (size_t keys = 0;; keys++) {
        TRY(advance(reader));
        if (reader->event.type == YAML_MAPPING_END_EVENT) return merge_into(reader, object, merged);
        if (reader->event.type != YAML_SCALAR_EVENT) return problem(reader, "a key must be plain text", "");
        if (keys == KEY_LIMIT) return problem(reader, "more than 10000 keys in one mapping", "");
        auto_free char *key = text_copy((const char *)reader->event.data.scalar.value);
        TRY(charge_search(reader, 2 * (int64_t)keys));
        bool merge = text_equal(key, "<<") && reader->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
        if (json_member(object, key)) return problem(reader, "duplicate key ", key);
        TRY(advance(reader));
        Json *value = NULL;
        TRY(read_node(reader, depth + 1, &value));
        if (merge)
            json_append(merged, value);
        else
            json_set(object, key, value);
    }
}

static Error *read_node(Reader *reader, int depth, Json **out) {
    const yaml_event_t *event = &reader->event;
    if (event->type == YAML_ALIAS_EVENT) {
        const Json *target = json_member(reader->anchors, (const char *)event->data.alias.anchor);
        TRY(charge_search(reader, reader->anchor_count));
        if (!target) return problem(reader, "unknown anchor ", (const char *)event->data.alias.anchor);
        TRY(charge(reader, target, true, depth));
        *out = json_copy(target);
        return NULL;
    }
    const yaml_char_t *label = event->type == YAML_SCALAR_EVENT           ? event->data.scalar.anchor
                               : event->type == YAML_SEQUENCE_START_EVENT ? event->data.sequence_start.anchor
                                                                          : event->data.mapping_start.anchor;
    auto_free char *anchor = label ? text_copy((const char *)label) : NULL;
    auto_json Json *node = NULL;
    if (event->type == YAML_SCALAR_EVENT)
        TRY(read_scalar(reader, &node));
    else
        node = event->type == YAML_SEQUENCE_START_EVENT ? json_array() : json_object();
    TRY(charge(reader, require_memory(node), false, depth));
    if (cJSON_IsArray(node)) TRY(read_sequence(reader, depth, node));
    if (cJSON_IsObject(node)) TRY(read_mapping(reader, depth, node));
    if (anchor) {
        TRY(charge(reader, node, true, depth));
        TRY(charge_search(reader, 2 * reader->anchor_count++));
        json_set(reader->anchors, anchor, json_copy(node));
    }
    *out = TAKE(node);
    return NULL;
}

static long escaped_unit(const char *text) {
    auto_free char *digits = text_starts_with(text, "\\u") ? text_slice(text + 2, 4) : NULL;
    return digits && strspn(digits, "0123456789abcdefABCDEF") == 4 ? strtol(digits, NULL, 16) : 0;
}

// libyaml refuses the byte-order marks that files keep when they are joined.
static Buffer without_byte_order_marks(const char *text, size_t length) {
    Buffer out = {0};
    for (const char *line = text, *end = text + length; line < end;) {
        line = text_past_mark(line);
        const char *line_end = memchr(line, '\n', (size_t)(end - line));
        const char *next = line_end ? line_end + 1 : end;
        buffer_append(&out, line, (size_t)(next - line));
        line = next;
    }
    return out;
}

// The code point of the surrogate pair that `text` starts with, or 0.
static long escaped_pair(const char *text) {
    long high = escaped_unit(text) - 0xD800;
    if (high < 0 || high >= 0x400) return 0;
    long low = escaped_unit(text + 6) - 0xDC00;
    return low >= 0 && low < 0x400 ? 0x10000 + (high << 10) + low : 0;
}

// JSON writers spell an emoji as a surrogate pair, which libyaml refuses. Only documents in JSON are changed.
static Buffer with_surrogate_pairs_joined(const Buffer *input) {
    Buffer out = {0};
    const char *text = buffer_text(input);
    bool awaiting_content = true, in_json = false;
    for (const char *at = text; at < text + input->length;) {
        bool separator = (at == text || at[-1] == '\n') && text_starts_with(at, "---"), blank = strchr(" \t\r\n", *at);
        if (awaiting_content && !blank) in_json = *at == '{' || *at == '[';
        awaiting_content = separator || (awaiting_content && blank);
        long code_point = in_json ? escaped_pair(at) : 0;
        if (code_point) {
            buffer_format(&out, "\\U%08lX", code_point);
            at += strlen("\\uD83D\\uDE00");
            continue;
        }
        size_t taken = 1;
        if (separator)
            taken = 3;
        else if (text_starts_with(at, "\\\\"))
            taken = 2;
        else if (!awaiting_content)
            taken = (size_t)larger(1, (int64_t)strcspn(at, "\\\n"));
        buffer_append(&out, at, taken);
        at += taken;
    }
    return out;
}

static Error *parse(const char *text, size_t length, const char *name, bool untyped, Json **documents) {
    auto_buffer Buffer unmarked = without_byte_order_marks(text, length);
    auto_buffer Buffer input = with_surrogate_pairs_joined(&unmarked);
    CLEANUP(reader_free) Reader reader = {.name = name, .untyped = untyped, .anchors = json_object()};
    require_memory(yaml_parser_initialize(&reader.parser) ? &reader : NULL);
    yaml_parser_set_input_string(&reader.parser, (const unsigned char *)buffer_text(&input), input.length);
    auto_json Json *found = json_array();
    do {
        TRY(advance(&reader));
        if (reader.event.type != YAML_DOCUMENT_START_EVENT) continue;
        TRY(advance(&reader));
        auto_json Json *document = NULL;
        TRY(read_node(&reader, 0, &document));
        if (!cJSON_IsNull(document)) json_append(found, TAKE(document));
    } while (reader.event.type != YAML_STREAM_END_EVENT);
    *documents = TAKE(found);
    return NULL;
}

Error *yaml_parse(const char *text, size_t length, const char *name, Json **documents) {
    return parse(text, length, name, false, documents);
}

Error *yaml_parse_untyped(const char *text, const char *name, Json **documents) {
    return parse(text, strlen(text), name, true, documents);
}

Error *yaml_read(const char *path, Json **documents) {
    auto_buffer Buffer content = {0};
    TRY(error_recast(text_file_read(path, YAML_SIZE_LIMIT, &content), ERROR_INVALID, REASON_UNREADABLE_FILE));
    return parse(buffer_text(&content), content.length, path, false, documents);
}
