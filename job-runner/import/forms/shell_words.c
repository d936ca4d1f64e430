// The lexer that shell.h declares.
#include "job-runner/import/forms/shell.h"

#include "common/spec/cel.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"

#define BLANKS " \t"
#define OPERATORS ";&|()\n"

// One word of the script, which an unquoted expansion may turn into several, or into none.
typedef struct {
    Lexer *lexer;
    Strings *words;
    Buffer text;
    bool exists, is_assignment;
} Word;

static Error *unclosed(const Lexer *lexer, const char *start, const char *what) {
    int line = 1;
    for (const char *at = lexer->text; at < start; at++) line += *at == '\n';
    return BAD_INPUT("%s:%d: %s is not closed", lexer->path, line, what);
}

static void add(Word *word, const char *text, size_t length) {
    buffer_append(&word->text, text, length);
    word->exists = true;
}

static void end_word(Word *word) {
    if (word->exists) strings_take(word->words, buffer_take(&word->text));
    word->exists = false;
}

static void add_expansion(Word *word, const char *value, bool quoted) {
    if (quoted || word->is_assignment) add(word, value, strlen(value));
    for (; !quoted && !word->is_assignment && *value; value++) {
        if (strchr(BLANKS "\n", *value))
            end_word(word);
        else
            add(word, value, 1);
    }
}

// Blanks after the backslash are an editor's. PowerShell continues a line with ` and cmd with ^.
static size_t continuation_length(const char *at, const char *signs) {
    size_t length = *at && strchr(signs, *at) ? 1 + strspn(at + 1, BLANKS) : 0;
    return length && at[length] == '\n' ? length + 1 : 0;
}

// Two commands are common and have an output that can be known.
static char *output_of(Lexer *lexer, const char *command) {
    if (text_equal(command, "pwd")) return text_copy(scope_value(&lexer->scope, "PWD"));
    if (!pattern_matches("^(cat +|< *)\"?[-A-Za-z0-9_./~${}]+\"?$", command))
        return placeholder_unknown("it is the output of a command, which the import does not run");
    auto_strings Strings parts = strings_split(command, " <\"");
    auto_free char *name = interpolate(&lexer->scope, parts.items[parts.count - 1]);
    auto_free char *path = path_beside(lexer->path, name);
    char *content = NULL;
    auto_error Error *error = input_read(lexer->scope.import, path, MIB, &content);
    if (error) return placeholder_unknown("the file %s cannot be read", path);
    for (size_t length = strlen(content); length && content[length - 1] == '\n';) content[--length] = '\0';
    return content;
}

static Error *read_substitution(Word *word, bool quoted) {
    Lexer *lexer = word->lexer;
    bool backticks = *lexer->at == '`';
    const char *start = lexer->at + (backticks ? 1 : 2), *end = start;
    for (int depth = 1; *end && (backticks ? *end != '`' : (depth += (*end == '(') - (*end == ')')) > 0); end++) {
        const char *closing = strchr("'\"", *end) ? strchr(end + 1, *end) : NULL;
        end = closing ? closing : end + (*end == '\\' && end[1]);
    }
    if (!*end) return unclosed(lexer, start, "a command substitution");
    auto_secret char *command = text_slice(start, (size_t)(end - start));
    auto_secret char *output = output_of(lexer, text_trim(command));
    add_expansion(word, output, quoted);
    lexer->at = end + 1;
    return NULL;
}

// ${NAME[@]} gives a word for each item.
static bool read_array(Word *word) {
    Lexer *lexer = word->lexer;
    if (!text_starts_with(lexer->at, "${")) return false;
    auto_free char *name = text_slice(lexer->at + 2, strspn(lexer->at + 2, NAME_LETTERS));
    const Json *items = json_member(lexer->scope.assigned, name);
    if (!cJSON_IsArray(items) || !text_starts_with(lexer->at + 2 + strlen(name), "[@]}")) return false;
    word->exists = word->text.length;
    JSON_EACH(item, items) {
        if (!import_can_expand(lexer->scope.import, strlen(item->valuestring) + 64)) return false;
        if (item != items->child) end_word(word);
        add(word, item->valuestring, strlen(item->valuestring));
    }
    lexer->at += strlen("${[@]}") + strlen(name);
    return true;
}

static Error *read_expansion(Word *word, bool quoted) {
    Lexer *lexer = word->lexer;
    if (!lexer->scope.import) {
        add(word, lexer->at++, 1);
        return NULL;
    }
    if (*lexer->at == '`' || lexer->at[1] == '(') return read_substitution(word, quoted);
    if (read_array(word)) return NULL;
    // It starts with the character before, by which a message tells a variable from the rest of a password.
    auto_buffer Buffer value = {0};
    buffer_append(&value, word->text.length ? &word->text.data[word->text.length - 1] : " ", 1);
    interpolate_one(&lexer->scope, &lexer->at, &value);
    add_expansion(word, value.data + 1, quoted);
    return NULL;
}

static Error *read_double_quoted(Word *word) {
    Lexer *lexer = word->lexer;
    const char *start = lexer->at++;
    for (word->exists = true; *lexer->at != '"';) {
        const char *at = lexer->at;
        if (!*at) return unclosed(lexer, start, "a quote");
        if (*at == '$' || *at == '`') {
            TRY(read_expansion(word, true));
            continue;
        }
        bool escapes = *at == '\\' && at[1] && strchr("$`\"\\\n", at[1]);
        if (!escapes || at[1] != '\n') add(word, at + escapes, 1);
        lexer->at += 1 + escapes;
    }
    lexer->at++;
    return NULL;
}

// '...' or $'...'
static Error *read_single_quoted(Word *word) {
    static const char ESCAPED[] = "nrt\\'\"", MEANT[] = "\n\r\t\\'\"";
    Lexer *lexer = word->lexer;
    bool has_escapes = *lexer->at == '$';
    const char *at = lexer->at + 1 + has_escapes;
    for (word->exists = true; *at != '\''; at++) {
        if (!*at) return unclosed(lexer, lexer->at, "a quote");
        bool escapes = has_escapes && *at == '\\' && at[1];
        const char *known = escapes ? strchr(ESCAPED, *++at) : NULL;
        auto_free char *unknown = escapes && !known ? placeholder_unknown("it has an unusual escape in $'...'") : NULL;
        add(word, unknown ? unknown : known ? &MEANT[known - ESCAPED] : at, unknown ? strlen(unknown) : 1);
    }
    lexer->at = at + 1;
    return NULL;
}

static Error *read_parts(Word *word) {
    Lexer *lexer = word->lexer;
    for (const char *at = NULL; *(at = lexer->at) && !strchr(BLANKS OPERATORS "<>", *at);) {
        if (continuation_length(at, "\\")) {
            lexer->at += continuation_length(at, "\\");
        } else if (*at == '\'' || text_starts_with(at, "$'")) {
            TRY(read_single_quoted(word));
        } else if (*at == '"') {
            TRY(read_double_quoted(word));
        } else if (*at == '$' || *at == '`') {
            TRY(read_expansion(word, false));
        } else {
            bool escapes = *at == '\\' && at[1];
            add(word, at + escapes, 1);
            lexer->at += 1 + escapes;
        }
    }
    // Documents write <password> for what the reader is to put in.
    size_t length = *lexer->at == '<' ? 1 + strspn(lexer->at + 1, NAME_LETTERS "- ") : 0;
    if (length < 2 || lexer->at[length] != '>' || !text_ends_with(word->text.data, "=")) return NULL;
    auto_free char *unknown = placeholder_unknown("it is a name in angle brackets, not a value");
    add(word, unknown, strlen(unknown));
    lexer->at += length + 1;
    return NULL;
}

static Error *read_word(Lexer *lexer, Strings *words) {
    size_t name = strspn(lexer->at, NAME_LETTERS);
    const char *before = words->count ? words->items[words->count - 1] : "export";
    bool may_assign = pattern_matches("^(export|local|readonly|then|else|do)$", before) ||
                      (words->count == 1 && pattern_matches("^[A-Za-z0-9_]+=", before));
    Word word = {.lexer = lexer, .words = words, .is_assignment = may_assign && name && lexer->at[name] == '='};
    Error *error = read_parts(&word);
    end_word(&word);
    buffer_free(&word.text);
    return error;
}

static Error *skip_redirection(Lexer *lexer) {
    bool is_heredoc = text_starts_with(lexer->at, "<<") && lexer->at[2] != '<';
    lexer->at += strspn(lexer->at, "0123456789");
    lexer->at += strspn(lexer->at, is_heredoc ? "<-" : "<>&");
    lexer->at += strspn(lexer->at, BLANKS);
    auto_strings Strings target = {0};
    return read_word(lexer, is_heredoc ? &lexer->heredoc_ends : &target);
}

static void skip_heredocs(Lexer *lexer) {
    VECTOR_EACH(end, &lexer->heredoc_ends) {
        for (bool ended = false; *lexer->at && !ended;) {
            auto_secret char *line = text_slice(lexer->at, strcspn(lexer->at, "\n"));
            lexer->at += strlen(line) + (lexer->at[strlen(line)] == '\n');
            ended = text_equal(text_trim(line), *end);
        }
    }
    strings_free(&lexer->heredoc_ends);
}

static char read_operator(Lexer *lexer) {
    char sign = *lexer->at;
    bool is_condition = (sign == '&' || sign == '|') && lexer->at[1] == sign;
    lexer->at += (sign != '\0') + is_condition;
    if (sign == '\n' || !sign) skip_heredocs(lexer);
    return (char)(is_condition ? '|' : sign == '|' ? ';' : sign);
}

Error *shell_next_command(Lexer *lexer, Strings *words, char *ending) {
    for (;;) {
        const char *at = lexer->at += strspn(lexer->at, BLANKS);
        char after_digits = at[strspn(at, "0123456789")];
        if (continuation_length(at, "\\`^")) {
            lexer->at += continuation_length(at, "\\`^");
        } else if (*at == '#') {
            lexer->at += strcspn(at, "\n");
        } else if (after_digits == '<' || after_digits == '>' || text_starts_with(at, "&>")) {
            TRY(skip_redirection(lexer));
        } else if (*at && !strchr(OPERATORS, *at)) {
            TRY(read_word(lexer, words));
        } else {
            *ending = read_operator(lexer);
            return NULL;
        }
    }
}
