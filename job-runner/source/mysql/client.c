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
const ToolFamily MYSQL_FAMILY = {"mysql", "MySQL", 2, DAEMON_DIRECTORIES, mysql_version_in};
const ToolFamily MARIADB_FAMILY = {"mariadb", "MariaDB", 2, DAEMON_DIRECTORIES, mariadb_version_in};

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
        TRY(error_hint(error_recast(error, ERROR_TRANSIENT, "Unreachable"), "Check that this is the port of MySQL."));
    }
    const char *text = packet + HEADER_SIZE + 1;
    if ((uint8_t)packet[HEADER_SIZE] == ERROR_PACKET)
        return FAIL(ERROR_TRANSIENT, "LoginFailed", "Allow the user from this address.", "%s", text + 2);
    if (packet[HEADER_SIZE] != PROTOCOL_VERSION)
        return FAIL(ERROR_PERMANENT, "Unreachable", "Check the port.", "the server does not speak the MySQL protocol");
    server->family = strstr(text, "MariaDB") ? &MARIADB_FAMILY : &MYSQL_FAMILY;
    if (mysql_is_mariadb(server) && text_starts_with(text, "5.5.5-"))
        text += strlen("5.5.5-"); // a disguise for old clients
    server->version = text_slice(text, strspn(text, "0123456789."));
    return NULL;
}

static Error *add_tls(Source *source, MySql *server) {
    static const char *const FILES[][2] = {{"ca", "--ssl-ca"}, {"certificate", "--ssl-cert"}, {"key", "--ssl-key"}};
    static const char *const MODES[][3] = {
        {"disable", "--ssl-mode=DISABLED", "--skip-ssl"},
        {"prefer", "--ssl-mode=PREFERRED", "--ssl --skip-ssl-verify-server-cert"},
        {"require", "--ssl-mode=REQUIRED", "--ssl --skip-ssl-verify-server-cert"},
        {"verify-ca", "--ssl-mode=VERIFY_CA", "--ssl --ssl-verify-server-cert"},
        {"verify-full", "--ssl-mode=VERIFY_IDENTITY", "--ssl --ssl-verify-server-cert"},
    };
    const char *mode = json_get(source->config, "tls") ? json_text(source->config, "tls.mode") : "prefer";
    for (size_t i = 0; i < LENGTH(MODES); i++) {
        auto_strings Strings options = strings_split(MODES[i][1 + mysql_is_mariadb(server)], " ");
        if (text_equal(mode, MODES[i][0])) strings_add_all(&server->login, (const char *const *)options.items);
    }
    for (size_t i = 0; i < LENGTH(FILES); i++) {
        auto_free char *path = NULL;
        TRY(source_lend_tls_file(source, FILES[i][0], &path));
        if (!path && i == 0 && text_starts_with(mode, "verify")) path = text_copy(http_authorities());
        if (path) strings_take(&server->login, text_format("%s=%s", FILES[i][1], path));
    }
    return NULL;
}

// MariaDB's programs go on in the clear when the server offers no TLS.
static Error *insist_on_tls(const MySql *server) {
    auto_strings Strings cells = {0};
    TRY(mysql_query(server, NULL, "SHOW SESSION STATUS LIKE 'Ssl_cipher'", &cells));
    return cells.count == 2 && *cells.items[1]
               ? NULL
               : FAIL(ERROR_PERMANENT, "UntrustedCertificate", "Turn TLS on there, or change tls.mode.",
                      "the server offers no TLS");
}

static Error *find_client(MySql *server) {
    return tool_find(server->family, mysql_is_mariadb(server) ? "mariadb mysql" : "mysql", server->version, TOOL_EXACT,
                     &server->client);
}

// The settings of a scratch server, which no spec can hold.
static Error *open_socket(const Json *config, MySql *server) {
    server->family = json_is(config, "family", MARIADB_FAMILY.family) ? &MARIADB_FAMILY : &MYSQL_FAMILY;
    server->version = text_copy(json_text(config, "version"));
    STRINGS_ADD(&server->login, "--protocol=SOCKET", "--socket", json_text(config, "socket"), "--user=root");
    strings_add(&server->environment, "MYSQL_PWD=");
    return find_client(server);
}

Error *mysql_open(Source *source, MySql *server) {
    if (json_get(source->config, "socket")) return open_socket(source->config, server);
    auto_login Login login = {0};
    TRY(source_read_login(source, &login));
    // Each greeting that we leave unanswered counts towards max_connect_errors, so there is one for each source.
    if (json_get(source->about, "serverVersion")) {
        server->family = json_is(source->about, "family", MARIADB_FAMILY.family) ? &MARIADB_FAMILY : &MYSQL_FAMILY;
        server->version = text_copy(json_text(source->about, "serverVersion"));
    } else {
        Retry patience = source_patience(source);
        Error *error = NULL;
        do error = read_greeting(login.host, login.port, server);
        while (retry_again(&patience, &error));
        if (error) return error;
        json_set_string(source->about, "family",
                        mysql_is_mariadb(server) ? MARIADB_FAMILY.family : MYSQL_FAMILY.family);
        json_set_string(source->about, "serverVersion", server->version);
    }
    TRY(find_client(server));
    STRINGS_ADD(&server->login, "--protocol=TCP", "--host", login.host, "--port", login.port, "--user", login.user);
    strings_take(&server->environment, text_format("MYSQL_PWD=%s", login.password ? login.password : ""));
    // Without it, caching_sha2_password refuses a user's first login over a connection with no TLS.
    if (!mysql_is_mariadb(server) && mysql_dialect(server).version >= 8000)
        strings_add(&server->login, "--get-server-public-key");
    TRY(add_tls(source, server));
    return json_is(source->config, "tls.mode", "require") ? insist_on_tls(server) : NULL;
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
        const char *reason, *hint;
    } CAUSES[] = {
        {" 1045", ERROR_PERMANENT, "LoginFailed",
         "Check the user, and the password in passwordSecretRef, which must not end in a newline."},
        {" 1049", ERROR_MISSING, "DatabaseNotFound", "Check the name in source.mysql.databases."},
        {" 2026", ERROR_PERMANENT, "UntrustedCertificate", "Check tls.mode, tls.ca and the host name."},
        {" 2002", ERROR_TRANSIENT, "Unreachable", "Check the host, the port, and that the server is up."},
        {" 2003", ERROR_TRANSIENT, "Unreachable", "Check the host, the port, and that the server is up."},
        {"denied", ERROR_PERMANENT, "PermissionDenied", "Grant the user the rights in docs/sources/mysql.md."},
        {"insufficient privileges", ERROR_PERMANENT, "PermissionDenied",
         "Grant the user the rights in docs/sources/mysql.md."},
    };
    if (error_is(error, "QueryFailed") || error_is(error, "RestoreFailed")) keep_verdict(error);
    if (!error_is(error, "QueryFailed") && !error_is(error, "DumpFailed")) return error;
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
            .argv = &argv, .environment = &server->environment, .failure_reason = "QueryFailed", .input = script},
        &output)));
    for (char *rest = output; cells && rest && *rest;) {
        char *cell = strsep(&rest, "\t\n");
        mysql_unescape(cell);
        strings_add(cells, cell);
    }
    return NULL;
}
