#include "job-runner/source/mysql/sql/subject.h"

#include "common/base/encoding.h"

#include <stdio.h>

static const char *const KIND_WORDS[] = {"table",     "sequence", "view",         "library", "function",
                                         "procedure", "package",  "package body", "trigger", "event"};

const char *kind_word(ObjectKind kind) {
    return KIND_WORDS[kind];
}

ObjectKind kind_named(const char *word) {
    ObjectKind kind = 0;
    while (kind < KIND_COUNT && strcasecmp(word, KIND_WORDS[kind]) != 0) kind++;
    return kind;
}

bool kind_is_stored(ObjectKind kind) {
    return kind <= KIND_SEQUENCE;
}

bool kind_is_routine(ObjectKind kind) {
    return kind >= KIND_LIBRARY && kind <= KIND_PACKAGE_BODY;
}

void subject_free(Subject *subject) {
    free(subject->database);
    free(subject->name);
    free(subject->definer);
    free(subject->table);
}

char *subject_read_name(const Statement *statement, size_t at, char **database, Span *span) {
    // A table's name can only be in double quotes if the dump was made for ANSI_QUOTES, which it may not say.
    if (!token_is_name(statement, at) && token_kind(statement, at) != TOKEN_STRING) return NULL;
    bool qualified = token_is(statement, at + 1, ".");
    *span = (Span){at, at + (qualified ? 3 : 1)};
    if (qualified && database) *database = token_value(statement, at);
    return token_value(statement, span->to - 1);
}

char *mysql_account(const char *user, const char *host) {
    auto_free char *quoted_user = mysql_identifier(user);
    auto_free char *quoted_host = host ? mysql_identifier(host) : NULL;
    return host ? text_format("%s@%s", quoted_user, quoted_host) : TAKE(quoted_user);
}

static Verb naming(const Statement *statement, size_t at, Subject *subject, Verb verb) {
    if (token_take(statement, &at, "IF"))
        while (token_take(statement, &at, "NOT EXISTS")) {
        }
    subject->name = subject_read_name(statement, at, &subject->database, &subject->name_at);
    return subject->name ? verb : VERB_UNKNOWN;
}

static void read_definer(const Statement *statement, size_t *at, Subject *subject) {
    size_t from = *at, user_at = from + 2;
    bool has_host = token_is(statement, user_at + 1, "@");
    *at = user_at + (has_host || token_is(statement, user_at + 1, "(") ? 3 : 1);
    subject->definer_at = (Span){from, *at};
    if (token_is(statement, user_at, "CURRENT_USER CURRENT_ROLE")) return;
    auto_free char *user = token_value(statement, user_at);
    auto_free char *host = has_host ? token_value(statement, user_at + 2) : NULL;
    text_replace(&subject->definer, mysql_account(user, host));
}

static bool read_kind(const Statement *statement, size_t *at, Subject *subject) {
    auto_free char *word = token_value(statement, (*at)++);
    ObjectKind kind = kind_named(word);
    if (kind == KIND_COUNT) return false;
    subject->kind = kind == KIND_PACKAGE && token_take(statement, at, "BODY") ? KIND_PACKAGE_BODY : kind;
    return true;
}

#define SERVER_OBJECTS "USER ROLE SERVER TABLESPACE LOGFILE UNDO MASKING"

static Verb read_create(const Statement *statement, Subject *subject) {
    size_t at = 1;
    for (;;) {
        if (token_is(statement, at, "DEFINER") && token_is(statement, at + 1, "="))
            read_definer(statement, &at, subject);
        else if (token_is(statement, at, "ALGORITHM SQL"))
            at += 3;
        else if (!token_take(statement, &at, "OR REPLACE AGGREGATE UNIQUE FULLTEXT SPATIAL VECTOR"))
            break;
    }
    if (token_is(statement, at, "DATABASE SCHEMA")) return naming(statement, at + 1, subject, VERB_CREATE_DATABASE);
    if (token_is(statement, at, SERVER_OBJECTS)) return VERB_SERVER_WIDE;
    if (token_is(statement, at, "INDEX"))
        return naming(statement, statement_find(statement, at, "ON") + 1, subject, VERB_CHANGE);
    if (!read_kind(statement, &at, subject) || !naming(statement, at, subject, VERB_CREATE)) return VERB_UNKNOWN;
    at = subject->name_at.to;
    if (subject->kind == KIND_FUNCTION && token_is(statement, at + 2, "SONAME") && token_is(statement, at, "RETURNS"))
        return VERB_SERVER_WIDE;
    if (subject->kind == KIND_TRIGGER)
        subject->table =
            subject_read_name(statement, statement_find(statement, at, "ON") + 1, NULL, &subject->table_at);
    bool copies = subject->kind == KIND_TABLE && (!token_is(statement, at, "(") || token_is(statement, at + 1, "LIKE"));
    return copies || (subject->kind == KIND_TRIGGER && !subject->table) ? VERB_UNKNOWN : VERB_CREATE;
}

static Verb read_alter(const Statement *statement, Subject *subject) {
    if (token_is(statement, 1, "DATABASE SCHEMA")) return VERB_ALTER_DATABASE;
    if (token_is(statement, 1, SERVER_OBJECTS)) return VERB_SERVER_WIDE;
    // These would give the table another name, or reach a second one.
    bool reaches_out = statement_find(statement, 2, "RENAME EXCHANGE TABLE") < statement->tokens.count;
    return token_is(statement, 1, "TABLE") && !reaches_out ? naming(statement, 2, subject, VERB_CHANGE) : VERB_UNKNOWN;
}

static Verb read_verb(const Statement *statement, Subject *subject) {
    size_t at = 1;
    if (token_is(statement, 0, "SET"))
        return token_is(statement, 1, "PASSWORD DEFAULT ROLE") ? VERB_SERVER_WIDE
               : token_is(statement, 1, "STATEMENT")           ? VERB_UNKNOWN
                                                               : VERB_SET;
    if (token_is(statement, 0, "USE") && statement->tokens.count == 2) return naming(statement, 1, subject, VERB_USE);
    if (token_is(statement, 0, "CREATE")) return read_create(statement, subject);
    if (token_is(statement, 0, "ALTER")) return read_alter(statement, subject);
    if (token_is(statement, 0, "DROP"))
        return read_kind(statement, &at, subject) ? naming(statement, at, subject, VERB_DROP) : VERB_NEEDLESS;
    if (token_is(statement, 0, "INSERT REPLACE") && token_is(statement, statement->tokens.count - 1, "VALUES VALUE")) {
        while (token_take(statement, &at, "LOW_PRIORITY DELAYED HIGH_PRIORITY IGNORE INTO")) {
        }
        return naming(statement, at, subject, VERB_INSERT);
    }
    if (token_is(statement, 0, "DO SELECT") && token_is(statement, 1, "SETVAL"))
        return naming(statement, 3, subject, VERB_CHANGE);
    if (token_is(statement, 0, "ANALYZE") && statement_find(statement, 0, "HISTOGRAM") < statement->tokens.count)
        return naming(statement, 2, subject, VERB_CHANGE);
    if (token_is(statement, 0, "GRANT REVOKE INSTALL UNINSTALL CHANGE RESET")) return VERB_SERVER_WIDE;
    // Percona's and MariaDB's tools probe the server with such statements.
    bool probes = statement->versioned && token_is(statement, 0, "SELECT PREPARE EXECUTE DEALLOCATE DO");
    return probes || token_is(statement, 0, "LOCK UNLOCK BEGIN START STOP COMMIT FLUSH ANALYZE") ? VERB_NEEDLESS
                                                                                                 : VERB_UNKNOWN;
}

Subject subject_of(const Statement *statement) {
    Subject subject = {0};
    subject.verb = read_verb(statement, &subject);
    // Under another delimiter, a second statement could hide behind a semicolon.
    bool has_body = subject.verb == VERB_CREATE && subject.kind > KIND_VIEW;
    for (size_t at = 0; !has_body && at < statement->tokens.count; at++)
        if (token_is(statement, at, "; \\")) subject.verb = VERB_UNKNOWN;
    return subject;
}

char *sql_mode_without(const char *sql_mode, const char *member) {
    auto_strings Strings members = strings_split(sql_mode, ",");
    auto_strings Strings others = {0};
    VECTOR_EACH(each, &members) {
        if (strcasecmp(*each, member) != 0) strings_add(&others, *each);
    }
    return strings_join(&others, ",");
}

Label subject_digest(const Statement *statement, const Subject *subject, const char *sql_mode) {
    auto_free char *mode = sql_mode_without(sql_mode ? sql_mode : "", "NO_AUTO_CREATE_USER");
    auto_buffer Buffer words = {0};
    buffer_add(&words, mode);
    for (size_t at = 1; at < statement->tokens.count; at++) {
        if (at >= subject->definer_at.from && at < subject->definer_at.to) continue;
        if (subject->kind == KIND_TABLE && token_is(statement, at, "AUTO_INCREMENT") &&
            token_is(statement, at + 1, "=")) {
            at += 2;
            continue;
        }
        auto_free char *value = token_value(statement, at);
        buffer_append(&words, "", 1);
        buffer_add(&words, value);
    }
    Label digest;
    snprintf(digest.text, sizeof digest.text, "%.32s", sha256_hex(buffer_text(&words), words.length).text);
    return digest;
}
