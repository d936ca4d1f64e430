#include "common/spec/cel.h"

#include "common/base/lock.h"

#include <ctype.h>
#include <regex.h>

// Rules have no side effects, so they are evaluated while they are parsed, with no short cuts. NULL is CEL's error
// value, which && and || absorb.
typedef const Json *Value;

typedef struct Binding {
    const char *name;
    Value value;
    const struct Binding *outer;
} Binding;

typedef struct {
    const char *at;
    const Binding *bindings;
    Json *temporaries;
    bool unsupported;
} Evaluator;

typedef struct {
    char *pattern;
    regex_t compiled;
    bool valid;
} CompiledPattern;

bool pattern_matches(const char *pattern, const char *text) {
    // The CRDs hold a fixed, small set of patterns, and compiling one costs far more than using it.
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static VECTOR(CompiledPattern) cache;
    LOCK(&mutex);
    CompiledPattern *found = NULL;
    VECTOR_EACH(entry, &cache) {
        if (text_equal(entry->pattern, pattern)) found = entry;
    }
    if (!found) {
        found = VECTOR_ADD(&cache);
        found->pattern = text_copy(pattern);
        found->valid = regcomp(&found->compiled, pattern, REG_EXTENDED | REG_NOSUB) == 0;
    }
    return found->valid && regexec(&found->compiled, text, 0, NULL, 0) == 0;
}

static Value keep(Evaluator *cel, Json *value) {
    return json_append(cel->temporaries, require_memory(value));
}

static Value boolean(Evaluator *cel, bool value) {
    return keep(cel, cJSON_CreateBool(value));
}

static bool accept(Evaluator *cel, const char *token) {
    cel->at += strspn(cel->at, " \n");
    if (!text_starts_with(cel->at, token)) return false;
    cel->at += strlen(token);
    return true;
}

static void expect(Evaluator *cel, const char *token) {
    cel->unsupported |= !accept(cel, token);
}

static const char *identifier(Evaluator *cel) {
    accept(cel, "");
    const char *start = cel->at;
    while (isalnum((uint8_t)*cel->at) || *cel->at == '_') cel->at++;
    cel->unsupported |= cel->at == start;
    auto_free char *name = text_slice(start, (size_t)(cel->at - start));
    return keep(cel, cJSON_CreateString(name))->valuestring;
}

static Value expression(Evaluator *cel);

static Value size_of(Evaluator *cel, Value value) {
    if (!value) return NULL;
    return keep(cel,
                cJSON_CreateNumber((double)(cJSON_IsString(value) ? strlen(value->valuestring) : json_count(value))));
}

static Value string_literal(Evaluator *cel) {
    size_t length = strcspn(cel->at, "'\\");
    auto_free char *text = text_slice(cel->at, length);
    cel->at += length;
    expect(cel, "'");
    return keep(cel, cJSON_CreateString(text));
}

static Value list_literal(Evaluator *cel) {
    Json *list = json_array();
    do json_append(list, json_copy(expression(cel)));
    while (accept(cel, ","));
    expect(cel, "]");
    return keep(cel, list);
}

static Value parenthesised(Evaluator *cel) {
    Value value = expression(cel);
    expect(cel, ")");
    return value;
}

static Value primary(Evaluator *cel) {
    if (accept(cel, "(")) return parenthesised(cel);
    if (accept(cel, "'")) return string_literal(cel);
    if (accept(cel, "[")) return list_literal(cel);
    if (accept(cel, "has(")) return boolean(cel, parenthesised(cel) != NULL);
    if (accept(cel, "size(")) return size_of(cel, parenthesised(cel));
    const char *name = identifier(cel);
    int64_t number = 0;
    if (text_to_integer(name, &number)) return keep(cel, cJSON_CreateNumber((double)number));
    if (text_equal(name, "true") || text_equal(name, "false")) return boolean(cel, *name == 't');
    for (const Binding *binding = cel->bindings; binding; binding = binding->outer)
        if (text_equal(binding->name, name)) return binding->value;
    cel->unsupported = true;
    return NULL;
}

static Value comprehension(Evaluator *cel, const char *macro, Value list) {
    Binding binding = {.name = identifier(cel), .outer = cel->bindings};
    expect(cel, ",");
    const char *body = cel->at;
    cel->bindings = &binding;
    expression(cel); // finds the end of the body, even for an empty list
    size_t matches = 0;
    JSON_EACH(item, list) {
        cel->at = body;
        binding.value = item;
        matches += (size_t)cJSON_IsTrue(expression(cel));
    }
    cel->bindings = binding.outer;
    expect(cel, ")");
    if (!list) return NULL;
    return boolean(cel, text_equal(macro, "all")      ? matches == json_count(list)
                        : text_equal(macro, "exists") ? matches > 0
                                                      : matches == 1);
}

static bool text_matches(const char *text, const char *pattern) {
    return pattern_matches(pattern, text);
}

static Value method(Evaluator *cel, const char *name, Value receiver) {
    static const struct {
        const char *name;
        bool (*test)(const char *, const char *);
    } METHODS[] = {{"matches", text_matches},
                   {"startsWith", text_starts_with},
                   {"endsWith", text_ends_with},
                   {"contains", text_contains}};
    if (text_equal(name, "all") || text_equal(name, "exists") || text_equal(name, "exists_one"))
        return comprehension(cel, name, receiver);
    const char *text = json_string(receiver, ""), *argument = json_string(parenthesised(cel), "");
    for (size_t i = 0; i < LENGTH(METHODS); i++)
        if (text_equal(name, METHODS[i].name))
            return text && argument ? boolean(cel, METHODS[i].test(text, argument)) : NULL;
    cel->unsupported = true;
    return NULL;
}

static Value unary(Evaluator *cel) {
    if (accept(cel, "!")) {
        Value operand = unary(cel);
        return operand ? boolean(cel, !cJSON_IsTrue(operand)) : NULL;
    }
    Value value = primary(cel);
    while (accept(cel, ".")) {
        const char *name = identifier(cel);
        value = accept(cel, "(") ? method(cel, name, value) : json_get(value, name);
    }
    return value;
}

static Value sum(Evaluator *cel) {
    Value left = unary(cel);
    while (accept(cel, "+")) {
        Value right = unary(cel);
        cel->unsupported |= left && !cJSON_IsNumber(left);
        left = left && right ? keep(cel, cJSON_CreateNumber(left->valuedouble + right->valuedouble)) : NULL;
    }
    return left;
}

static bool relation_holds(const char *relation, Value left, Value right) {
    if (*relation == '=' || *relation == '!') return json_equal(left, right) == (*relation == '=');
    if (*relation == 'i') {
        JSON_EACH(item, right) {
            if (json_equal(item, left)) return true;
        }
        return false;
    }
    if (left->valuedouble == right->valuedouble) return relation[1] == '=';
    return (left->valuedouble < right->valuedouble) == (*relation == '<');
}

static Value comparison(Evaluator *cel) {
    static const char *const RELATIONS[] = {"==", "!=", "<=", ">=", "<", ">", "in "};
    Value left = sum(cel);
    for (size_t i = 0; i < LENGTH(RELATIONS); i++) {
        if (!accept(cel, RELATIONS[i])) continue;
        Value right = sum(cel);
        return left && right ? boolean(cel, relation_holds(RELATIONS[i], left, right)) : NULL;
    }
    return left;
}

// `decisive` is the value that settles the operator: false for &&, true for ||.
static Value logical(Evaluator *cel, const char *token, bool decisive, Value (*operand)(Evaluator *)) {
    Value left = operand(cel);
    while (accept(cel, token)) {
        Value right = operand(cel);
        if (left && (bool)cJSON_IsTrue(left) == decisive) continue;
        left = left || (right && (bool)cJSON_IsTrue(right) == decisive) ? right : NULL;
    }
    return left;
}

static Value conjunction(Evaluator *cel) {
    return logical(cel, "&&", false, comparison);
}

static Value expression(Evaluator *cel) {
    Value condition = logical(cel, "||", true, conjunction);
    if (!accept(cel, "?")) return condition;
    Value if_true = expression(cel);
    expect(cel, ":");
    Value if_false = expression(cel);
    return !condition ? NULL : cJSON_IsTrue(condition) ? if_true : if_false;
}

CelResult cel_evaluate(const char *rule, const Json *self) {
    auto_json Json *temporaries = json_array();
    Evaluator cel = {.at = rule, .bindings = &(Binding){.name = "self", .value = self}, .temporaries = temporaries};
    Value result = expression(&cel);
    accept(&cel, "");
    return cel.unsupported || *cel.at ? CEL_UNSUPPORTED : cJSON_IsTrue(result) ? CEL_TRUE : CEL_FALSE;
}
