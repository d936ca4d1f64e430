#include "common/spec/yaml.h"

#include "common/spec/cel.h"

// JSON leaves DEL, the C1 controls and the Unicode line separators as they are, which YAML refuses or folds.
static void add_escaped(Buffer *out, const char *json) {
    for (const uint8_t *at = (const uint8_t *)json; *at; at++) {
        bool is_c1 = at[0] == 0xC2 && at[1] >= 0x80 && at[1] < 0xA0;
        bool is_separator = at[0] == 0xE2 && at[1] == 0x80 && (at[2] == 0xA8 || at[2] == 0xA9);
        at += is_separator ? 2 : is_c1;
        if (is_separator || is_c1 || *at == 0x7F)
            buffer_format(out, "\\u%04x", is_separator ? 0x2000 + *at - 0x80 : *at);
        else
            buffer_append(out, at, 1);
    }
}

// Quotes all that any YAML reader could take for something other than text.
static void add_scalar(Buffer *out, const Json *value, const char *ending) {
    const char *text = json_text(value, "");
    bool bare = pattern_matches("^[A-Za-z/][-A-Za-z0-9_./]*$", text) &&
                !pattern_matches("^([YyNn]|[Yy][Ee][Ss]|[Nn][Oo]|[Oo][Nn]|[Oo][Ff]{2}|[Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss]"
                                 "[Ee]|[Nn][Uu][Ll]{2})$",
                                 text);
    auto_secret char *printed = bare ? text_copy(text) : json_print(value);
    add_escaped(out, printed);
    buffer_add(out, ending);
}

// `continues` says that the first line has begun, after a dash.
static void add_block(Buffer *out, const Json *node, int indent, bool continues) {
    JSON_EACH(child, node) {
        buffer_format(out, "%*s", continues && child == node->child ? 0 : indent, "");
        auto_json Json *key = cJSON_IsArray(node) ? NULL : require_memory(cJSON_CreateString(child->string));
        if (key)
            add_scalar(out, key, json_first(child) ? ":\n" : ": ");
        else
            buffer_add(out, "- ");
        if (json_first(child))
            add_block(out, child, indent + 2, cJSON_IsArray(node));
        else
            add_scalar(out, child, "\n");
    }
}

char *yaml_print(const Json *document) {
    Buffer out = {0};
    add_block(&out, document, 0, false);
    return buffer_take(&out);
}
