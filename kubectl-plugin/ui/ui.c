// Any page that the person has open can make their browser call loopback. So every path starts with a random token,
// Host must be ours against DNS rebinding, and the socket, which alone can act, must come from our own Origin.
#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "kubectl-plugin/command.h"
#include "kubectl-plugin/ui/feed.h"
#include "kubectl-plugin/workload.h"

#include <openssl/crypto.h>

enum { TOKEN_BYTES = 16 };

extern const char UI_INDEX_HTML[], UI_APP_JS[], UI_CHARTS_JS[], UI_STYLE_CSS[];
static const struct {
    const char *name, *type, *content;
} ASSETS[] = {{.name = "", .type = "text/html; charset=utf-8", .content = UI_INDEX_HTML},
              {.name = "app.js", .type = "text/javascript", .content = UI_APP_JS},
              {.name = "charts.js", .type = "text/javascript", .content = UI_CHARTS_JS},
              {.name = "style.css", .type = "text/css", .content = UI_STYLE_CSS}};

static char *root; // "/TOKEN/"

// Any port will do, so that it works through ssh -L.
static bool is_admitted(const ServerRequest *request) {
    auto_free char *host = text_slice(request->host, strcspn(request->host, ":"));
    auto_free char *origin = text_format("http://%s", request->host);
    return (text_equal(host, "127.0.0.1") || text_equal(host, "localhost")) &&
           (!*request->origin || text_equal(request->origin, origin)) &&
           CRYPTO_memcmp(request->path, root, strlen(root)) == 0;
}

static bool accept_socket(const ServerRequest *request) {
    return *request->origin && is_admitted(request);
}

static int route(const ServerRequest *request, ServerReply *reply) {
    bool admitted = is_admitted(request);
    for (size_t i = 0; admitted && i < LENGTH(ASSETS); i++) {
        if (!text_equal(request->path + strlen(root), ASSETS[i].name)) continue;
        reply->content_type = ASSETS[i].type;
        buffer_add(&reply->body, ASSETS[i].content);
        return 200;
    }
    buffer_add(&reply->body, admitted ? "not found\n" : "use the address that kubectl holdfast ui printed\n");
    return admitted ? 404 : 403;
}

static void run_now(const char *message) {
    auto_json Json *request = json_parse(message);
    Workload wanted = {.run = {.schedule_name = (char *)json_text(request, "name")}};
    CLEANUP(workload_free) Workload run = {0};
    auto_error Error *error = workload_create(json_text(request, "namespace"), &wanted, &run);
    auto_free char *notice = error ? text_format("No run was started: %s. The terminal has the cause.", error->message)
                                   : text_format("Started %s.", run.metadata.name);
    feed_tell(notice);
}

static Error *ui(const char *name, const Arguments *arguments) {
    (void)name;
    int64_t port = 0;
    TRY(argument_integer(arguments, "port", 1, 65535, &port));
    auto_free char *token = random_hex(TOKEN_BYTES);
    root = text_format("/%s/", token);
    TRY(server_start(&(ServerOptions){.address = "127.0.0.1",
                                      .port = (int)port,
                                      .route = route,
                                      .accept_socket = accept_socket,
                                      .next_message = feed_next,
                                      .receive = run_now}));
    feed_start(argument_given(arguments, "all-namespaces"));
    printf("http://127.0.0.1:%d%s\n", server_port(), root);
    fflush(stdout);
    while (!cancel_requested()) error_free(cancel_sleep(60));
    feed_stop();
    server_stop();
    return NULL;
}

const Command UI_COMMAND = {
    .name = "ui",
    .usage = "[-A] [--port PORT]",
    .summary = "Serve a live web view on this machine, with your own rights",
    .flags = (const Flag[]){ALL_NAMESPACES_FLAG,
                            {.name = "port", .placeholder = "PORT", .help = "by default a free one"},
                            {0}},
    .takes = NAME_NONE,
    .run = ui,
};
