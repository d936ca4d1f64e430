#include "job-runner/source/mysql/client.h"

#include "common/net/http.h"
#include "job-runner/stream/process.h"

enum { GREETING_SECONDS = 10, HEADER_SIZE = 4, PROTOCOL_VERSION = 10, ERROR_PACKET = 0xff, CLIENT_ERRORS = 2000 };

static const char *mariadb_version_in(const char *text) {
    const char *version = strstr(text, "-MariaDB");
    while (version && version > text && version[-1] != ' ') version--;
    return version;
}

static const char *mysql_version_in(const char *text) {
    if (strstr(text, "MariaDB")) return NULL;
    return version_after(text, "Distrib ") ? version_after(text, "Distrib ") : version_after(text, "Ver ");
}

static const char *const DAEMON_DIRECTORIES[] = {"/usr/sbin", "/usr/libexec", NULL};
const ToolFamily MYSQL_FAMILY = {
    .family = "mysql", .title = "MySQL", .parts = 2, .directories = DAEMON_DIRECTORIES, .version_in = mysql_version_in};
const ToolFamily MARIADB_FAMILY = {.family = "mariadb",
                                   .title = "MariaDB",
                                   .parts = 2,
                                   .directories = DAEMON_DIRECTORIES,
                                   .version_in = mariadb_version_in};

const ToolFamily *mysql_family_named(const char *name) {
    return text_equal(name, MARIADB_FAMILY.family) ? &MARIADB_FAMILY : &MYSQL_FAMILY;
}

bool mysql_is_mariadb(const MySql *server) {
    return server->family == &MARIADB_FAMILY;
}

Dialect mysql_dialect(const MySql *server) {
    return (Dialect){mysql_is_mariadb(server), version_rank(server->version, 2)};
}

void mysql_close(MySql *server) {
    free(server->version);
    tool_free(&server->client);
    strings_free(&server->login);
    strings_free(&server->environment);
}

// The length means nothing unless the next byte is one that a MySQL server would send.
static bool greeting_goes_on(const uint8_t *packet, size_t filled, size_t room) {
    if (filled <= HEADER_SIZE) return true;
    bool is_mysql = packet[HEADER_SIZE] == PROTOCOL_VERSION || packet[HEADER_SIZE] == ERROR_PACKET;
    return is_mysql && filled < room && filled < (size_t)HEADER_SIZE + packet[0];
}

static Error *read_greeting(const char *host, const char *port, MySql *server) {
    CLEANUP(http_free_at) Http *http = http_new();
    auto_free char *url = http_origin(false, host, port);
    auto_response HttpResponse response = {0};
    TRY(http_send(http, &(HttpRequest){.url = url, .connect_only = true, .no_proxy = true}, &response));
    char packet[256] = "";
    for (size_t filled = 0, length = 0; greeting_goes_on((uint8_t *)packet, filled, sizeof packet - 1);
         filled += length) {
        Error *error = http_raw_receive(http, packet + filled, sizeof packet - 1 - filled, GREETING_SECONDS, &length);
        TRY(error_hint(error_recast(error, ERROR_TRANSIENT, REASON_UNREACHABLE),
                       "Check that this is the port of MySQL."));
    }
    const char *text = packet + HEADER_SIZE + 1;
    if ((uint8_t)packet[HEADER_SIZE] == ERROR_PACKET)
        return FAIL_AS(ERROR_TRANSIENT, REASON_LOGIN_FAILED, "Allow the user from this address.", "%s", text + 2);
    if (packet[HEADER_SIZE] != PROTOCOL_VERSION)
        return FAIL_AS(ERROR_PERMANENT, REASON_UNREACHABLE, "Check the port.",
                       "the server does not speak the MySQL protocol");
    server->family = strstr(text, "MariaDB") ? &MARIADB_FAMILY : &MYSQL_FAMILY;
    if (mysql_is_mariadb(server) && text_starts_with(text, "5.5.5-"))
        text += strlen("5.5.5-"); // a disguise for old clients
    server->version = text_slice(text, strspn(text, "0123456789."));
    return NULL;
}

static Error *add_tls(Source *source, MySql *server) {
    static const char *const FILES[] = {
        [TLS_CA] = "--ssl-ca", [TLS_CERTIFICATE] = "--ssl-cert", [TLS_KEY] = "--ssl-key"};
    static const struct {
        const char *mysql, *mariadb;
    } MODES[] = {
        [TLS_MODE_UNSET] = {"", ""},
        [TLS_MODE_DISABLE] = {"--ssl-mode=DISABLED", "--skip-ssl"},
        [TLS_MODE_PREFER] = {"--ssl-mode=PREFERRED", "--ssl --skip-ssl-verify-server-cert"},
        [TLS_MODE_REQUIRE] = {"--ssl-mode=REQUIRED", "--ssl --skip-ssl-verify-server-cert"},
        [TLS_MODE_VERIFY_CA] = {"--ssl-mode=VERIFY_CA", "--ssl --ssl-verify-server-cert"},
        [TLS_MODE_VERIFY_FULL] = {"--ssl-mode=VERIFY_IDENTITY", "--ssl --ssl-verify-server-cert"},
    };
    const Tls *tls = &source->spec.mysql.server.tls;
    TlsMode mode = tls->present || tls->mode ? tls->mode : TLS_MODE_PREFER;
    bool verifies = mode == TLS_MODE_VERIFY_CA || mode == TLS_MODE_VERIFY_FULL;
    auto_strings Strings options =
        strings_split(mysql_is_mariadb(server) ? MODES[mode].mariadb : MODES[mode].mysql, " ");
    strings_append(&server->login, &options);
    for (TlsFile file = TLS_CA; file < TLS_FILE_COUNT; file++) {
        auto_free char *path = NULL;
        TRY(source_lend_tls_file(source, file, &path));
        if (!path && file == TLS_CA && verifies) path = text_copy(http_authorities());
        if (path) strings_take(&server->login, text_format("%s=%s", FILES[file], path));
    }
    return NULL;
}

// MariaDB's programs go on in the clear when the server offers no TLS.
static Error *insist_on_tls(const MySql *server) {
    auto_strings Strings cells = {0};
    TRY(mysql_query(server, NULL, "SHOW SESSION STATUS LIKE 'Ssl_cipher'", &cells));
    return cells.count == 2 && *cells.items[1]
               ? NULL
               : FAIL(REASON_UNTRUSTED_CERTIFICATE, "Turn TLS on there, or change tls.mode.",
                      "the server offers no TLS");
}

static Error *find_client(MySql *server) {
    return tool_find(server->family, mysql_is_mariadb(server) ? "mariadb mysql" : "mysql", server->version, TOOL_EXACT,
                     &server->client);
}

Error *mysql_find_daemon(const ToolFamily *family, const char *version, Tool *daemon) {
    return tool_find(family, family == &MARIADB_FAMILY ? "mariadbd mysqld" : "mysqld", version, TOOL_EXACT, daemon);
}

// Of a scratch server, which no resource can name.
static Error *open_socket(const MysqlScratchServer *scratch, MySql *server) {
    server->family = mysql_family_named(scratch->family);
    server->version = text_copy(text_or_empty(scratch->version));
    STRINGS_ADD(&server->login, "--protocol=SOCKET", "--socket", scratch->socket, "--user=root");
    strings_add(&server->environment, "MYSQL_PWD=");
    return find_client(server);
}

Error *mysql_open(Source *source, MySql *server) {
    const MysqlSource *spec = &source->spec.mysql;
    if (spec->scratch.socket) return open_socket(&spec->scratch, server);
    auto_login Login login = {0};
    TRY(source_read_login(source, &login));
    // Each greeting that we leave unanswered counts towards max_connect_errors, so there is one for each source.
    if (source->origin.server_version) {
        server->family = mysql_family_named(source->origin.family);
        server->version = text_copy(source->origin.server_version);
    } else {
        Retry patience = source_patience(source);
        Error *error = NULL;
        do error = read_greeting(login.host, login.port, server);
        while (retry_again(&patience, &error));
        if (error) return error;
        text_set(&source->origin.family, mysql_is_mariadb(server) ? MARIADB_FAMILY.family : MYSQL_FAMILY.family);
        text_set(&source->origin.server_version, server->version);
    }
    TRY(find_client(server));
    STRINGS_ADD(&server->login, "--protocol=TCP", "--host", login.host, "--port", login.port, "--user", login.user);
    strings_take(&server->environment, text_format("MYSQL_PWD=%s", login.password ? login.password : ""));
    // Without it, caching_sha2_password refuses a user's first login over a connection with no TLS.
    if (!mysql_is_mariadb(server) && mysql_dialect(server).version >= 8000)
        strings_add(&server->login, "--get-server-public-key");
    TRY(add_tls(source, server));
    return spec->server.tls.mode == TLS_MODE_REQUIRE ? insist_on_tls(server) : NULL;
}

Strings mysql_command(const MySql *server, const char *program) {
    Strings argv = {0};
    STRINGS_ADD(&argv, program, "--no-defaults", "--default-character-set=utf8mb4", "--max-allowed-packet=1G");
    strings_add_all(&argv, (const char *const *)server->login.items);
    return argv;
}

// The client's last line, as "ERROR 1064 (42000) at line 3: ...".
static const char *find_verdict(const char *message) {
    const char *last = NULL;
    for (const char *at = message; (at = strstr(at, "ERROR ")); at++)
        if (strspn(at + strlen("ERROR "), "0123456789") == 4) last = at;
    return last;
}

int mysql_error_number(const Error *error) {
    const char *verdict = error ? find_verdict(error->message) : NULL;
    return verdict ? (int)strtol(verdict + strlen("ERROR "), NULL, 10) : 0;
}

bool mysql_is_refusal(const Error *error) {
    int number = mysql_error_number(error);
    return number && number / 1000 != CLIENT_ERRORS / 1000;
}

// MariaDB's client prints the failed statement first, rows and all. The line is one of our script, not of the dump.
static void keep_verdict(Error *error) {
    const char *verdict = find_verdict(error->message), *colon = verdict ? strstr(verdict, ": ") : NULL;
    if (colon) text_replace(&error->message, text_format("%.10s%s", verdict, colon));
}

Error *mysql_explain(Error *error) {
    static const struct {
        const char *code;
        ErrorClass class;
        Reason reason;
        const char *hint;
    } CAUSES[] = {
        {.code = " 1045",
         .class = ERROR_PERMANENT,
         .reason = REASON_LOGIN_FAILED,
         .hint = "Check the user, and the password in passwordSecretRef, which must not end in a newline."},
        {.code = " 1049",
         .class = ERROR_MISSING,
         .reason = REASON_DATABASE_NOT_FOUND,
         .hint = "Check the name in source.mysql.databases."},
        {.code = " 2026",
         .class = ERROR_PERMANENT,
         .reason = REASON_UNTRUSTED_CERTIFICATE,
         .hint = "Check tls.mode, tls.ca and the host name."},
        {.code = " 2002",
         .class = ERROR_TRANSIENT,
         .reason = REASON_UNREACHABLE,
         .hint = "Check the host, the port, and that the server is up."},
        {.code = " 2003",
         .class = ERROR_TRANSIENT,
         .reason = REASON_UNREACHABLE,
         .hint = "Check the host, the port, and that the server is up."},
        {.code = "denied",
         .class = ERROR_PERMANENT,
         .reason = REASON_PERMISSION_DENIED,
         .hint = "Grant the user the rights in docs/sources/mysql.md."},
        {.code = "insufficient privileges",
         .class = ERROR_PERMANENT,
         .reason = REASON_PERMISSION_DENIED,
         .hint = "Grant the user the rights in docs/sources/mysql.md."},
    };
    if (error_is(error, REASON_QUERY_FAILED) || error_is(error, REASON_RESTORE_FAILED)) keep_verdict(error);
    if (!error_is(error, REASON_QUERY_FAILED) && !error_is(error, REASON_DUMP_FAILED)) return error;
    for (size_t i = 0; i < LENGTH(CAUSES); i++)
        if (text_contains(error->message, CAUSES[i].code))
            return error_hint(error_recast(error, CAUSES[i].class, CAUSES[i].reason), "%s", CAUSES[i].hint);
    return error;
}

// Batch output writes a newline, a tab, a NUL and a backslash as escapes.
void mysql_unescape(char *cell) {
    char *out = cell;
    for (; *cell; cell++) {
        bool escaped = *cell == '\\' && cell[1];
        cell += escaped;
        *out++ = (char)(escaped && *cell == 'n' ? '\n' : escaped && *cell == 't' ? '\t' : *cell);
    }
    *out = '\0';
}

Strings mysql_client_command(const MySql *server, const char *database) {
    Strings argv = mysql_command(server, server->client.path);
    // Binary mode turns the client's own commands off, "\!" among them.
    STRINGS_ADD(&argv, "--batch", "--binary-mode", "--comments", "--local-infile=0", "--skip-column-names",
                "--skip-reconnect", "--connect-timeout=10");
    if (database) strings_take(&argv, text_format("--database=%s", database));
    return argv;
}

Error *mysql_query(const MySql *server, const char *database, const char *sql, Strings *cells) {
    auto_strings Strings argv = mysql_client_command(server, database);
    auto_close int script = -1;
    TRY(text_as_input(sql, &script));
    auto_free char *output = NULL;
    TRY(mysql_explain(process_output(
        &(ProcessOptions){
            .argv = &argv, .environment = &server->environment, .failure_reason = REASON_QUERY_FAILED, .input = script},
        &output)));
    for (char *rest = output; cells && rest && *rest;) {
        char *cell = strsep(&rest, "\t\n");
        mysql_unescape(cell);
        strings_add(cells, cell);
    }
    return NULL;
}
