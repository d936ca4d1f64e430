#include "job-runner/import/forms/interpolation.h"

#include "common/spec/cel.h"
#include "job-runner/import/forms/placeholder.h"

#include <ctype.h>

enum { DEPTH_LIMIT = 32 };
#define EXPANSION_LIMIT (16 * MIB)

const char *scope_value(const Scope *scope, const char *name) {
    for (size_t i = 0; i < LENGTH(scope->layers); i++) {
        const char *value = json_string(json_member(scope->layers[i], name), "");
        if (!value) continue;
        json_set_flag(scope->import->referenced, name, scope->layers[i] == scope->import->environment);
        return value;
    }
    return NULL;
}

char *scope_pass_on(const Scope *scope, const char *name) {
    const char *value = scope_value(scope, name);
    return value ? text_copy(value) : placeholder_unknown("it is passed on from an environment that does not set it");
}

bool import_can_expand(Import *import, size_t bytes) {
    return (import->expanded_bytes += (int64_t)bytes) <= EXPANSION_LIMIT;
}

static void add_owned(Buffer *out, char *text) {
    buffer_add(out, text);
    free_secret(text);
}

static void add_value(const Scope *scope, const char *value, Buffer *out) {
    if (import_can_expand(scope->import, strlen(value)))
        buffer_add(out, value);
    else
        add_owned(out, placeholder_unknown("the variables expand to more than 16 MiB"));
}

static size_t name_length(const char *text) {
    return isdigit((unsigned char)*text) ? 0 : strspn(text, NAME_LETTERS);
}

// NULL if there is none, or if the braces nest too deeply.
static const char *closing_brace(const char *text) {
    for (int depth = 1; *text && depth <= DEPTH_LIMIT; text++) {
        depth += text_starts_with(text, "${") - (*text == '}');
        if (!depth) return text;
    }
    return NULL;
}

static char *expand_word(const Scope *scope, const char *start, const char *end) {
    bool quoted = scope->dialect == DIALECT_SHELL && end - start >= 2 && strchr("\"'", *start) && end[-1] == *start;
    auto_secret char *word = text_slice(start + quoted, (size_t)(end - start) - (quoted ? 2 : 0));
    return quoted && *start == '\'' ? TAKE(word) : interpolate(scope, word);
}

// `text` follows "${", and `end` is the closing brace.
static void expand_braces(const Scope *scope, const char *text, const char *end, Buffer *out) {
    size_t length = scope->dialect == DIALECT_SHELL ? strspn(text, NAME_LETTERS) : name_length(text);
    auto_free char *name = text_slice(text, length);
    bool empty_counts = text[length] == ':';
    const char *sign = text + length + empty_counts, *value = scope_value(scope, name);
    bool is_set = value && (*value || !empty_counts);
    if (!length || (sign == end ? empty_counts : !strchr("-=+?", *sign))) {
        add_owned(out, placeholder_unknown("it has a ${...} of a form that the import does not know"));
    } else if (*sign == '+') {
        if (is_set) add_owned(out, expand_word(scope, sign + 1, end));
    } else if (is_set) {
        add_value(scope, value, out);
    } else if (*sign == '-' || *sign == '=') {
        auto_secret char *fallback = expand_word(scope, sign + 1, end);
        if (*sign == '=' && scope->assigned) json_set_string(scope->assigned, name, fallback);
        buffer_add(out, fallback);
    } else {
        add_owned(out, placeholder_unknown("${%s} is not set in the environment or in an env file", name));
    }
}

// What follows a dollar may be the rest of a password, so the message has it only if it looks like a variable.
static void expand_bare(const Scope *scope, const char *name, Buffer *out) {
    const char *value = scope_value(scope, name);
    if (value)
        add_value(scope, value, out);
    else if (pattern_matches("^[A-Z][A-Z0-9_]*$", name) &&
             !(out->length && isalnum((uint8_t)out->data[out->length - 1])))
        add_owned(out, placeholder_unknown("$%s is not set in the environment or in an env file", name));
    else
        add_owned(out, placeholder_unknown("a $ in it starts a variable that is not set; a dollar itself is written %s",
                                           scope->dialect == DIALECT_SHELL ? "\\$" : "$$"));
}

void interpolate_one(const Scope *scope, const char **text, Buffer *out) {
    const char *after = *text + 1, *end = *after == '{' ? closing_brace(after + 1) : NULL;
    size_t length = scope->dialect == DIALECT_BRACES ? 0 : name_length(after);
    if (end) {
        expand_braces(scope, after + 1, end, out);
        *text = end + 1;
    } else if (*after == '{' && scope->dialect != DIALECT_BRACES) {
        add_owned(out, placeholder_unknown("a ${ in it is not closed"));
        *text = after + strcspn(after, "\n");
    } else if (length) {
        auto_secret char *name = text_slice(after, length);
        expand_bare(scope, name, out);
        *text = after + length;
    } else if (scope->dialect == DIALECT_SHELL && *after && strchr("0123456789@*#?!$-", *after)) {
        add_owned(out, placeholder_unknown("a $ in it stands for an argument or the state of the shell"));
        *text = after + 1;
    } else {
        buffer_add(out, "$");
        *text = after + (*after == '$' && (scope->dialect == DIALECT_COMPOSE || after[1] == '{'));
    }
}

char *interpolate(const Scope *scope, const char *text) {
    Buffer out = {0};
    while (*text) {
        size_t length = strcspn(text, "$");
        buffer_append(&out, text, length);
        if (*(text += length)) interpolate_one(scope, &text, &out);
    }
    return buffer_take(&out);
}

void interpolate_tree(const Scope *scope, Json *node) {
    JSON_EACH(child, node) {
        interpolate_tree(scope, child);
    }
    if (!cJSON_IsString(node) || !strchr(node->valuestring, '$')) return;
    auto_secret char *expanded = interpolate(scope, node->valuestring);
    require_memory(cJSON_SetValuestring(node, expanded));
}
