#include "controller/objects/selector.h"

#define WORD_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./"

static bool skip(const char **at, const char *token) {
    *at += strspn(*at, " ");
    bool found = text_starts_with(*at, token);
    if (found) *at += strlen(token);
    return found;
}

static char *take_word(const char **at) {
    *at += strspn(*at, " ");
    char *word = text_slice(*at, strspn(*at, WORD_CHARACTERS));
    *at += strlen(word);
    return word;
}

static bool read_requirement(const char **at, Requirement *requirement) {
    requirement->negated = skip(at, "!");
    requirement->key = take_word(at);
    if (!*requirement->key || requirement->negated) return *requirement->key;
    if ((requirement->negated = skip(at, "!=")) || skip(at, "==") || skip(at, "=")) {
        strings_take(&requirement->values, take_word(at));
        return true;
    }
    if (!(requirement->negated = skip(at, "notin")) && !skip(at, "in")) return true;
    if (!skip(at, "(")) return false;
    do strings_take(&requirement->values, take_word(at));
    while (skip(at, ","));
    return skip(at, ")");
}

Error *selector_parse(const char *text, Selector *selector) {
    const char *at = text;
    bool valid = true;
    for (bool more = *at; valid && more; more = skip(&at, ",")) valid = read_requirement(&at, VECTOR_ADD(selector));
    if (valid && !*at) return NULL;
    return FAIL(REASON_USAGE, "Write it as for kubectl --selector, such as shard=a or !shard.",
                "\"%s\" is no label selector: see character %td", text, at - text + 1);
}

bool selector_matches(const Selector *selector, const Json *labels) {
    VECTOR_EACH(requirement, selector) {
        const char *value = json_string(json_member(labels, requirement->key), "");
        bool found = value && (!requirement->values.count || strings_contain(&requirement->values, value));
        if (found == requirement->negated) return false;
    }
    return true;
}

void selector_free(Selector *selector) {
    VECTOR_EACH(requirement, selector) {
        free(requirement->key);
        strings_free(&requirement->values);
    }
    free(selector->items);
}
