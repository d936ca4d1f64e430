#include "job-runner/import/forms/shell.h"

#include "common/spec/cel.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"

typedef struct {
    Scope scope;
    CommandVisitor visit;
    void *context;
    int open_branches; // of if, case and the loops
    bool after_condition;
} Script;

static Error *read_script(Script *script, const char *path, const char *text);

static void lexer_free(Lexer *lexer) {
    strings_free(&lexer->heredoc_ends);
}

static bool is_assignment(const char *word) {
    return pattern_matches("^[A-Za-z_][A-Za-z0-9_]*[+]?=", word);
}

static char *in_doubt(const char *name) {
    return placeholder_unknown("the script sets %s under a condition", name);
}

static bool is_conditional(const Script *script) {
    return script->open_branches > 0 || script->after_condition;
}

static void assign(Script *script, const char *word) {
    auto_free char *name = text_slice(word, strspn(word, NAME_LETTERS));
    const char *before = json_string(script->scope.assigned, name), *value = strchr(word, '=') + 1;
    bool appends = word[strlen(name)] == '+';
    auto_secret char *whole = text_format("%s%s", appends && before ? before : "", value);
    if (is_conditional(script) && !text_equal(before, whole)) text_replace(&whole, in_doubt(name));
    json_set_string(script->scope.assigned, name, whole);
}

// NAME=( or NAME+=( has been read.
static Error *assign_array(Script *script, Lexer *lexer, const char *word) {
    auto_free char *name = text_slice(word, strspn(word, NAME_LETTERS));
    auto_strings Strings items = {0};
    for (char ending = '\n'; ending == '\n';) TRY(shell_next_command(lexer, &items, &ending));
    if (is_conditional(script)) {
        strings_free(&items);
        strings_take(&items, in_doubt(name));
    }
    if (!text_ends_with(word, "+=") || !cJSON_IsArray(json_get(script->scope.assigned, name)))
        json_set(script->scope.assigned, name, json_array());
    VECTOR_EACH(item, &items) {
        json_append_string(json_get(script->scope.assigned, name), *item);
    }
    return NULL;
}

// The condition around it is mostly that the file exists. A missing one leaves its variables unset, which shows later.
static Error *read_sourced(const Script *script, const char *path, const char *name) {
    auto_free char *sourced = path_beside(path, name);
    auto_secret char *text = NULL;
    auto_error Error *unreadable = input_read(script->scope.import, sourced, MIB, &text);
    Script inner = {.scope = script->scope, .visit = script->visit, .context = script->context};
    return unreadable ? NULL : read_script(&inner, sourced, text);
}

static Error *read_command(Script *script, Lexer *lexer, const Strings *words, char ending) {
    char *const *word = words->items;
    for (; *word && pattern_matches("^(then|else|do|[{]|export|local|readonly|declare|-[arx]+)$", *word);) word++;
    if (!*word) return NULL;
    script->open_branches += pattern_matches("^(if|case|for|while|until)$", *word);
    script->open_branches -= pattern_matches("^(fi|esac|done)$", *word);
    if (ending == '(' && !word[1] && is_assignment(*word)) return assign_array(script, lexer, *word);
    if (word[1] && (text_equal(*word, ".") || text_equal(*word, "source")))
        return read_sourced(script, lexer->path, word[1]);
    for (; *word && is_assignment(*word); word++) assign(script, *word);
    return script->visit(words, &script->scope, script->context);
}

static Error *read_script(Script *script, const char *path, const char *text) {
    CLEANUP(lexer_free) Lexer lexer = {.scope = script->scope, .path = path, .text = text, .at = text};
    for (char ending = '\n'; ending;) {
        auto_strings Strings words = {0};
        TRY(shell_next_command(&lexer, &words, &ending));
        if (words.count) TRY(read_command(script, &lexer, &words, ending));
        if (words.count || ending == '|') script->after_condition = ending == '|';
    }
    return NULL;
}

Error *shell_read(Import *import, const char *path, const char *text, CommandVisitor visit, void *context) {
    auto_free char *beside = path_beside(path, ".");
    auto_free char *directory = path_tidy(beside);
    auto_json Json *variables = json_build("{'PWD':%s}", directory);
    Script script = {.scope = {.import = import,
                               .dialect = DIALECT_SHELL,
                               .layers = {variables, import->environment, import->given},
                               .assigned = variables},
                     .visit = visit,
                     .context = context};
    return read_script(&script, path, text);
}

Error *shell_split(const char *text, Strings *words, bool *is_one_command) {
    CLEANUP(lexer_free) Lexer lexer = {.path = "command", .text = text, .at = text};
    char ending = '\0';
    TRY(shell_next_command(&lexer, words, &ending));
    if (is_one_command) *is_one_command = !ending || (ending == '\n' && !lexer.at[strspn(lexer.at, " \n")]);
    while (ending) TRY(shell_next_command(&lexer, words, &ending));
    return NULL;
}
