#include "common/spec/yaml.h"

#include "common/spec/cel.h"

// Quotes all that any YAML reader could take for something other than text.
static void add_scalar(Buffer *out, const Json *value) {
    const char *text = json_text(value, "");
    bool bare = pattern_matches("^[A-Za-z/][-A-Za-z0-9_./]*$", text) &&
                !pattern_matches("^([YyNn]|[Yy][Ee][Ss]|[Nn][Oo]|[Oo][Nn]|[Oo][Ff]{2}|[Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss]"
                                 "[Ee]|[Nn][Uu][Ll]{2})$",
                                 text);
    auto_secret char *printed = bare ? text_copy(text) : json_print(value);
    buffer_format(out, "%s\n", printed);
}

// `continues` says that the first line has begun, after a dash.
static void add_block(Buffer *out, const Json *node, int indent, bool continues) {
    JSON_EACH(child, node) {
        buffer_format(out, "%*s", continues && child == node->child ? 0 : indent, "");
        if (cJSON_IsArray(node))
            buffer_add(out, "- ");
        else
            buffer_format(out, "%s:%c", child->string, json_first(child) ? '\n' : ' ');
        if (json_first(child))
            add_block(out, child, indent + 2, cJSON_IsArray(node));
        else
            add_scalar(out, child);
    }
}

char *yaml_print(const Json *document) {
    Buffer out = {0};
    add_block(&out, document, 0, false);
    return buffer_take(&out);
}
