#include "common/spec/cel.h"
#include "common/spec/schema.h"
#include "common/spec/yaml.h"
#include "tests/unit/support.h"

#include <regex.h>

static size_t check_rules(const Json *node) {
    size_t rules = 0;
    const char *rule = json_string(node, "rule"), *pattern = json_string(node, "pattern");
    if (rule && !text_contains(rule, "oldSelf")) {
        if (cel_evaluate(rule, NULL) == CEL_UNSUPPORTED) fail_msg("the command line cannot evaluate: %s", rule);
        rules++;
    }
    if (pattern) {
        regex_t compiled;
        assert_int_equal(regcomp(&compiled, pattern, REG_EXTENDED), 0);
        regfree(&compiled);
        assert_null(strchr(pattern, '\\')); // escapes differ between RE2 and POSIX
    }
    JSON_EACH(child, node) {
        rules += check_rules(child);
    }
    return rules;
}

TEST(every_rule_of_the_crds_can_be_evaluated) {
    assert_true(check_rules(schema_of("BackupSchedule", "spec")) > 20);
    assert_true(check_rules(schema_of("BackupRestore", "spec")) > 0);
}

TEST(evaluates_cel) {
    static const struct {
        const char *rule;
        CelResult result;
    } CASES[] = {
        {"has(self.a) && !has(self.z)", CEL_TRUE},
        {"self.z == 1", CEL_FALSE},
        {"!(self.z == 1)", CEL_FALSE},
        {"self.z == 1 || true", CEL_TRUE},
        {"!(self.z == 1 && false)", CEL_TRUE},
        {"false || true && false", CEL_FALSE},
        {"self.a + 1 >= 2 ? self.s.startsWith('ab') : false", CEL_TRUE},
        {"self.a < 1 || self.a > 1", CEL_FALSE},
        {"self.l.all(x, x.n in [1, 2]) && self.l.exists_one(x, x.n == 2)", CEL_TRUE},
        {"self.e.exists(x, x == 1)", CEL_FALSE},
        {"size(self.l) == 2 && self.s.matches('^a.c$')", CEL_TRUE},
        {"self.s.lowerAscii() == 'abc'", CEL_UNSUPPORTED},
        {"self.a - 1 == 0", CEL_UNSUPPORTED},
    };
    auto_json Json *self = from_yaml("{a: 1, s: abc, l: [{'n': 1}, {'n': 2}], e: []}");
    for (size_t i = 0; i < LENGTH(CASES); i++)
        if (cel_evaluate(CASES[i].rule, self) != CASES[i].result) fail_msg("%s", CASES[i].rule);
}

TEST(types_scalars_as_kubectl_does) {
    auto_json Json *value = from_yaml("[yes, Off, ~, 0755, 0x10, 1.5, '7', !!str 8, 1h, 1.2.3, -]");
    auto_free char *text = json_print(value);
    assert_string_equal(text, "[true,false,null,493,16,1.5,\"7\",\"8\",\"1h\",\"1.2.3\",\"-\"]");
}

TEST(expands_anchors_and_merges) {
    auto_json Json *value = from_yaml("a: &a {p: 1, q: 2}\nb: {q: 3, <<: *a}\nc: *a\n");
    assert_json(value, "{a: {p: 1, q: 2}, b: {p: 1, q: 3}, c: {p: 1, q: 2}}");
}

static void assert_refused(const char *text, const char *message) {
    auto_json Json *documents = NULL;
    assert_fails(yaml_parse(text, strlen(text), "f", &documents), message);
}

TEST(names_the_line_of_a_mistake) {
    assert_refused("a: 1\nb: 2\na: 3\n", "f:3: duplicate key a");
    assert_refused("a:\n\tb: 1\n", "f:2: a tab");
    assert_refused("a: &x [*x]\n", "f:1: unknown anchor x");
    assert_refused("a: \"\\0\"\n", "NUL");
}

TEST(limits_depth_and_expansion) {
    auto_buffer Buffer text = {0};
    for (int i = 0; i < 100; i++) buffer_add(&text, "[");
    assert_refused(text.data, "nested");
    buffer_free(&text);
    buffer_add(&text, "a0: &a0 [x, x]\n");
    for (int i = 1; i < 40; i++) buffer_format(&text, "a%d: &a%d [*a%d, *a%d]\n", i, i, i - 1, i - 1);
    assert_refused(text.data, "too large");
}

RUN_TESTS(CASE(every_rule_of_the_crds_can_be_evaluated), CASE(evaluates_cel), CASE(types_scalars_as_kubectl_does),
          CASE(expands_anchors_and_merges), CASE(names_the_line_of_a_mistake), CASE(limits_depth_and_expansion))
