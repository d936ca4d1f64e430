#include "job-runner/source/mysql/rights.h"

#define PRIVILEGE_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZ _"

// As LIKE does. A pattern has at most 64 characters.
static bool pattern_covers(const char *pattern, const char *name) {
    const char *after_percent = NULL, *resume = NULL;
    while (*name) {
        bool escaped = *pattern == '\\' && pattern[1];
        if (*pattern == '%') {
            after_percent = ++pattern;
            resume = name;
        } else if (*pattern == '_' || pattern[escaped] == *name) {
            pattern += 1 + escaped;
            name++;
        } else if (after_percent) {
            pattern = after_percent;
            name = ++resume;
        } else {
            return false;
        }
    }
    return !pattern[strspn(pattern, "%")];
}

typedef struct {
    Rights *rights;
    const char *database;
} Reading;

static Error *add_grant_line(void *context, const Row *row) {
    const Reading *reading = context;
    Rights *rights = reading->rights;
    if (!rights->account) {
        rights->account = mysql_account(row->cells[0], row->cells[1]);
        return NULL;
    }
    auto_statement Statement line = {0};
    auto_error Error *unreadable = statement_parse(row->cells[0], strlen(row->cells[0]), NULL, &line);
    size_t on = statement_find(&line, 0, "ON");
    rights->restricted |= token_is(&line, 0, "REVOKE");
    if (unreadable || !token_is(&line, 0, "GRANT") || !token_is(&line, on + 3, "*")) return NULL;
    auto_free char *pattern = token_value(&line, on + 1);
    bool global = token_is(&line, on + 1, "*");
    if (!global && !pattern_covers(pattern, reading->database) && !text_equal(pattern, reading->database)) return NULL;
    Strings *list = global ? &rights->global : &rights->local;
    for (size_t at = 1, end = 0; at < on; at = end + 1) {
        end = statement_find(&line, at, ", ON");
        strings_take(list, statement_print_part(&line, at, end));
    }
    if (statement_find(&line, on, "GRANT") < line.tokens.count) strings_add(list, "GRANT OPTION");
    return NULL;
}

Error *rights_read(Place place, Rights *rights) {
    return mysql_each_row(place.server, NULL,
                          "SET @host = SUBSTRING_INDEX(CURRENT_USER(), '@', -1);\n"
                          "SELECT LEFT(CURRENT_USER(), CHAR_LENGTH(CURRENT_USER()) - CHAR_LENGTH(@host) - 1), @host;\n"
                          "SHOW GRANTS",
                          (RowHandler){add_grant_line, &(Reading){rights, place.database}});
}

void rights_free(Rights *rights) {
    free(rights->account);
    strings_free(&rights->global);
    strings_free(&rights->local);
}

static bool includes(const Strings *list, const char *privilege) {
    return strings_contain(list, privilege) ||
           (strings_contain(list, "ALL PRIVILEGES") && !text_equal(privilege, "GRANT OPTION"));
}

bool rights_allow_globally(const Rights *rights, const char *privilege) {
    return includes(&rights->global, privilege);
}

bool rights_allow(const Rights *rights, const char *privilege) {
    return includes(&rights->global, privilege) || includes(&rights->local, privilege);
}

char *rights_grant_statement(const Rights *rights, const char *privileges, const char *database) {
    auto_free char *name = database ? mysql_identifier(database) : text_copy("*");
    return text_format("GRANT %s ON %s.* TO %s", privileges, name, rights->account ? rights->account : "the user");
}

char *rights_routine_grant(const Rights *rights, Dialect dialect) {
    return !dialect.mariadb && dialect.version >= 8000
               ? rights_grant_statement(rights, "SHOW_ROUTINE", NULL)
               : text_format("GRANT SELECT ON mysql.proc TO %s", rights->account);
}

// information_schema writes it as 'user'@'host', with nothing escaped.
static char *grantee_account(const char *grantee) {
    const char *middle = NULL;
    for (const char *at = grantee; (at = strstr(at, "'@'")); at++) middle = at;
    if (!middle || middle == grantee || !middle[3]) return text_copy("");
    auto_free char *user = text_slice(grantee + 1, (size_t)(middle - grantee) - 1);
    auto_free char *host = text_slice(middle + 3, strlen(middle + 3) - 1);
    return mysql_account(user, *host ? host : NULL);
}

static Error *add_grants(void *grants, const Row *row) {
    auto_free char *grantee = grantee_account(row->cells[0]);
    auto_strings Strings privileges = strings_split(row->cells[1], ",");
    bool on_database = text_equal(row->cells[3], "database");
    VECTOR_EACH(privilege, &privileges) {
        if (text_equal(*privilege, "GRANT") || text_equal(*privilege, "USAGE")) continue;
        Json *grant =
            json_append(grants, json_build("{'privilege':%s,'grantee':%s,'kind':%s,'column':%s}", *privilege, grantee,
                                           on_database ? NULL : row->cells[3], *row->cells[5] ? row->cells[5] : NULL));
        json_set_string(grant, on_database ? "database" : "name", row->cells[4]);
        if (text_equal(row->cells[2], "YES")) json_set_flag(grant, "grantable", true);
    }
    return NULL;
}

static Error *ask_grants(void *context, size_t step, Buffer *script) {
    (void)context;
    static const char *const QUERIES[] = {
        "SELECT grantee, privilege_type, is_grantable, 'database', table_schema FROM "
        "information_schema.schema_privileges "
        "WHERE CAST(REPLACE(table_schema, '\\\\', '') AS BINARY) = CAST(DATABASE() AS BINARY);\n"
        "SELECT grantee, privilege_type, is_grantable, 'table', table_name FROM information_schema.table_privileges "
        "WHERE " TABLE_IS_HERE ";\n"
        "SELECT grantee, privilege_type, is_grantable, 'table', table_name, column_name FROM "
        "information_schema.column_privileges WHERE " TABLE_IS_HERE ";",
        "SELECT CONCAT('''', user, '''@''', host, ''''), UPPER(proc_priv), IF(FIND_IN_SET('Grant', proc_priv), 'YES', "
        "'NO'), "
        "LOWER(routine_type), routine_name FROM mysql.procs_priv WHERE db = DATABASE();"};
    buffer_add(script, QUERIES[step]);
    return NULL;
}

Error *grants_read(Place place, Json **grants) {
    *grants = json_array();
    return mysql_run_steps(place.server, place.database,
                           &(Steps){.count = 2, .write = ask_grants, .on_row = add_grants, .context = *grants});
}

char *grant_title(const Json *grant) {
    const char *column = json_text(grant, "column");
    return text_format("grant of %s%s on %s %s%s%s to %s", json_text(grant, "privilege"),
                       json_flag(grant, "grantable") ? " with GRANT OPTION" : "",
                       json_get(grant, "kind") ? json_text(grant, "kind") : "the",
                       json_get(grant, "kind") ? json_text(grant, "name") : "database", *column ? ", column " : "",
                       column, json_text(grant, "grantee"));
}

void grants_describe(Fingerprint *fingerprint, const Json *grants) {
    JSON_EACH(grant, grants) {
        auto_free char *title = grant_title(grant);
        fingerprint_add(fingerprint, (EntryName){.aspect = ASPECT_GRANTS, .object = title}, "");
    }
}

static bool is_account(const char *text) {
    auto_statement Statement account = {0};
    auto_error Error *unreadable = statement_parse(text, strlen(text), NULL, &account);
    auto_free char *user = token_value(&account, 0);
    auto_free char *host = account.tokens.count > 1 ? token_value(&account, 2) : NULL;
    auto_free char *written_anew = mysql_account(user, host);
    return !unreadable && text_equal(written_anew, text);
}

static bool spells(const char *pattern, const char *name) {
    for (; *pattern && pattern[*pattern == '\\'] == *name && *name; name++) pattern += 1 + (*pattern == '\\');
    return !*pattern && !*name;
}

char *grant_statement(const Json *grant, const char *database) {
    const char *pattern = json_string(grant, "database"), *kind = json_text(grant, "kind");
    if (!text_only(json_text(grant, "privilege"), PRIVILEGE_CHARACTERS) || !is_account(json_text(grant, "grantee")) ||
        (pattern ? !spells(pattern, database) : kind_named(kind) == KIND_COUNT))
        return NULL;
    auto_free char *column = json_get(grant, "column") ? mysql_identifier(json_text(grant, "column")) : NULL;
    auto_free char *object = pattern ? mysql_identifier(pattern) : mysql_qualified(database, json_text(grant, "name"));
    return text_format("GRANT %s%s%s%s ON %s %s%s TO %s%s", json_text(grant, "privilege"), column ? " (" : "",
                       column ? column : "", column ? ")" : "", pattern ? "" : kind, object, pattern ? ".*" : "",
                       json_text(grant, "grantee"), json_flag(grant, "grantable") ? " WITH GRANT OPTION" : "");
}

const char *grant_privilege(const Json *grant) {
    return json_text(grant, "privilege");
}

const char *grant_grantee(const Json *grant) {
    return json_text(grant, "grantee");
}

const char *grant_object_kind(const Json *grant) {
    return json_string(grant, "kind");
}

const char *grant_object_name(const Json *grant) {
    return json_text(grant, "name");
}
