#include "controller/server.h"

#include "common/base/lock.h"
#include "common/base/text.h"

#include <libwebsockets.h>
#include <stdatomic.h>

enum { CONNECTION_LIMIT = 64, CHUNK_SIZE = 16 * 1024 };

typedef struct {
    Buffer body;
    size_t sent;
} Session;

static struct lws_context *context;
static RouteHandler route;
static pthread_t thread;
static atomic_bool stopping;

static int begin_reply(struct lws *socket, Session *session, const char *path) {
    buffer_free(&session->body);
    session->sent = 0;
    int status = route(path, &session->body);
    uint8_t headers[LWS_PRE + 512], *start = headers + LWS_PRE, *position = start, *end = headers + sizeof headers - 1;
    if (lws_add_http_common_headers(socket, (unsigned)status, "text/plain; charset=utf-8", session->body.length,
                                    &position, end) ||
        lws_finalize_write_http_header(socket, start, &position, end))
        return -1;
    lws_callback_on_writable(socket);
    return 0;
}

static int continue_reply(struct lws *socket, Session *session) {
    if (!session || session->sent >= session->body.length) return 0;
    uint8_t chunk[LWS_PRE + CHUNK_SIZE];
    size_t length = (size_t)smaller(CHUNK_SIZE, (int64_t)(session->body.length - session->sent));
    memcpy(chunk + LWS_PRE, session->body.data + session->sent, length);
    session->sent += length;
    bool last = session->sent == session->body.length;
    if (lws_write(socket, chunk + LWS_PRE, length, last ? LWS_WRITE_HTTP_FINAL : LWS_WRITE_HTTP) < 0) return -1;
    if (!last) return lws_callback_on_writable(socket) < 0;
    buffer_free(&session->body);
    return lws_http_transaction_completed(socket) ? -1 : 0;
}

static int on_event(struct lws *socket, enum lws_callback_reasons reason, void *session, void *data, size_t length) {
    if (reason == LWS_CALLBACK_HTTP) return begin_reply(socket, session, data);
    if (reason == LWS_CALLBACK_HTTP_WRITEABLE) return continue_reply(socket, session);
    if ((reason == LWS_CALLBACK_CLOSED_HTTP || reason == LWS_CALLBACK_HTTP_DROP_PROTOCOL) && session)
        buffer_free(&((Session *)session)->body);
    return lws_callback_http_dummy(socket, reason, session, data, length);
}

static void *serve(void *unused) {
    (void)unused;
    while (!stopping) lws_service(context, 0);
    return NULL;
}

Error *server_start(const char *address, int port, RouteHandler handler) {
    static const struct lws_protocols PROTOCOLS[] = {
        {.name = "http", .callback = on_event, .per_session_data_size = sizeof(Session)}, {0}};
    route = handler;
    lws_set_log_level(0, NULL);
    bool ipv4_only = (address && !strchr(address, ':')) || access("/proc/net/if_inet6", F_OK) != 0;
    context = lws_create_context(&(struct lws_context_creation_info){
        .port = port,
        .iface = address,
        .protocols = PROTOCOLS,
        .uid = -1,
        .gid = -1,
        .fd_limit_per_thread = CONNECTION_LIMIT,
        .options = LWS_SERVER_OPTION_FAIL_UPON_UNABLE_TO_BIND | (ipv4_only ? LWS_SERVER_OPTION_DISABLE_IPV6 : 0)});
    if (!context)
        return FAIL(ERROR_PERMANENT, "CannotListen", "Choose another with --port.", "cannot listen on port %d", port);
    thread = thread_start(serve, NULL);
    return NULL;
}

void server_stop(void) {
    if (!context) return;
    stopping = true;
    lws_cancel_service(context);
    pthread_join(thread, NULL);
    lws_context_destroy(context);
}
