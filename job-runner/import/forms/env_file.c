#include "job-runner/import/forms/env_file.h"

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/container.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"

#define BLANKS " \t"
enum { VARIABLE_LIMIT = 10000 };

// Moves past the closing quote. False if there is none.
static bool read_quoted(const Scope *scope, const char **text, Buffer *value) {
    static const char ESCAPED[] = "nrt\\\"$", MEANT[] = "\n\r\t\\\"$";
    char quote = **text;
    const char *at = *text + 1;
    while (*at != quote) {
        if (!*at) return false;
        const char *escape = *at == '\\' && at[1] && quote == '"' ? strchr(ESCAPED, at[1]) : NULL;
        if (*at == '$' && quote == '"') {
            interpolate_one(scope, &at, value);
        } else if (escape || (*at == '\\' && at[1] == quote)) {
            buffer_append(value, escape ? &MEANT[escape - ESCAPED] : &quote, 1);
            at += 2;
        } else {
            size_t length = text_starts_with(at, "\\\\") ? 2 : 1;
            buffer_append(value, at, length);
            at += length;
        }
    }
    *text = at + 1;
    return true;
}

// `*text` follows the "=", and is moved to the value's last line. Gives NULL if its quotes are wrong.
static char *read_value(const Scope *scope, const char **text) {
    const char *start = *text + strspn(*text, BLANKS);
    if (*start == '"' || *start == '\'') {
        auto_buffer Buffer value = {0};
        if (!read_quoted(scope, &start, &value)) return NULL;
        *text = start + strspn(start, BLANKS);
        return !**text || strchr("#\n", **text) ? buffer_take(&value) : NULL;
    }
    auto_secret char *line = text_slice(*text, strcspn(*text, "\n"));
    for (char *hash = line; (hash = strchr(hash, '#')); hash++) {
        if (hash == line || !strchr(BLANKS, hash[-1])) continue;
        *hash = '\0';
        break;
    }
    return interpolate(scope, text_trim(line));
}

static int line_number(const char *text, const char *at) {
    int number = 1;
    for (; text < at; text++) number += *text == '\n';
    return number;
}

Error *env_file_parse(const Scope *outer, EnvSyntax syntax, const char *path, const char *text, Json *variables) {
    Scope scope = {.import = outer->import, .layers = {outer->layers[0], outer->layers[1], variables}};
    int count = 0;
    for (const char *at = text; *(at += strspn(at, BLANKS "\n")); at += strcspn(at, "\n")) {
        if (*at == '#') continue;
        if (++count > VARIABLE_LIMIT) return BAD_INPUT("%s has more than %d variables", path, VARIABLE_LIMIT);
        const char *line = at;
        if (text_starts_with(at, "export ")) at += strlen("export") + strspn(at + strlen("export"), BLANKS);
        auto_free char *name = text_slice(at, strspn(at, NAME_LETTERS ".-"));
        at += strlen(name) + strspn(at + strlen(name), BLANKS);
        bool is_bare = !*at || *at == '\n', has_value = *at == '=' || (*at == ':' && syntax == ENV_COMPOSE);
        if (!*name || !(is_bare || has_value))
            return BAD_INPUT("%s:%d: this is not NAME=value", path, line_number(text, line));
        at += has_value;
        size_t blanks = strspn(at, BLANKS);
        if (has_value && syntax == ENV_COMPOSE && blanks && at[blanks] == '#' && pattern_matches("KEY|PASS", name))
            log_warning("%s: %s is taken as empty, though some versions of Compose take its comment for its value",
                        path, name);
        auto_secret char *value = is_bare             ? scope_pass_on(&scope, name)
                                  : syntax == ENV_RAW ? text_slice(at, strcspn(at, "\n"))
                                                      : read_value(&scope, &at);
        if (!value)
            return BAD_INPUT("%s:%d: the quotes of %s do not enclose its whole value", path, line_number(text, line),
                             name);
        json_set_string(variables, name, value);
    }
    return NULL;
}

Error *env_file_read(const Scope *outer, EnvSyntax syntax, const char *path, Json *variables) {
    auto_secret char *text = NULL;
    TRY(input_read(outer->import, path, MIB, &text));
    return env_file_parse(outer, syntax, path, text, variables);
}

Error *env_file_add_to(Json *container, const Scope *outer, EnvSyntax syntax, const char *path) {
    Json *variables = json_get(container, "variables");
    if (file_exists(path)) return env_file_read(outer, syntax, path, variables);
    if (outer->import->env_path) return env_file_read(outer, syntax, outer->import->env_path, variables);
    auto_free char *plain = placeholder_resolve(path, NULL);
    container_lacks(container, json_build("{'kind':'env file','name':%s}", plain));
    return NULL;
}
