#include "common/kube/exec.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/kube/exec_streams.h"
#include "common/spec/kube_object.h"
#include "common/types/generated/spec.h"

#include <libwebsockets.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#define PROTOCOL_WITH_HALF_CLOSE "v5.channel.k8s.io"
#define OLDER_PROTOCOL "v4.channel.k8s.io"

enum {
    PATH_LIMIT = 1900, // libwebsockets formats the request line into 2048 bytes
    FRAME_SIZE = 32 * 1024,

};

struct Exec {
    ExecOptions options;
    const KubeConfig *config;
    struct lws_context *context;
    struct lws *socket; // NULL once closed
    lws_sorted_usec_list_t timer;
    char *authorization;
    char *ipv6_address; // of the server, if that is how it is named
    double started;
    bool checks_address, established, can_half_close;
    ExecStreams streams;
    Error *error;
    size_t frame_length; // waiting to be sent
    uint8_t frame[LWS_PRE + 1 + FRAME_SIZE];
};

static bool is_ready(const Json *pod) {
    return json_is(json_find(json_get(pod, "status.conditions"), "type", "Ready"), "status", "True");
}

static Error *find_by_selector(Kube *kube, const char *namespace, const char *selector, Json **pod) {
    auto_free char *encoded = percent_encode(selector, "");
    auto_free char *query = text_format("?limit=100&fieldSelector=status.phase%%3DRunning&labelSelector=%s", encoded);
    auto_free char *path = kube_path(&PODS, namespace, NULL, query);
    auto_json Json *list = NULL;
    TRY(kube_call(kube, "GET", path, NULL, &list));
    const Json *chosen = NULL;
    JSON_EACH(candidate, list_items(list)) {
        if (!object_deletion_time(candidate) && (!chosen || (!is_ready(chosen) && is_ready(candidate))))
            chosen = candidate;
    }
    *pod = json_copy(chosen);
    return chosen ? NULL
                  : FAIL(REASON_POD_NOT_FOUND, "Check the selector with kubectl get pods -l.",
                         "no running pod matches \"%s\"", selector);
}

static Error *with_rights_hint(Error *error) {
    return error_is(error, REASON_FORBIDDEN)
               ? error_hint(error, "Give pod.serviceAccountName get and list on pods, and get and create on pods/exec.")
               : error;
}

Error *exec_choose_pod(Kube *kube, const char *namespace, const PodChoice *choice, char **pod, char **container) {
    auto_json Json *found = NULL;
    TRY(with_rights_hint(choice->pod ? kube_get(kube, &PODS, namespace, choice->pod, &found)
                                     : find_by_selector(kube, namespace, text_or_empty(choice->selector), &found)));
    const char *name = choice->container;
    if (!name) name = object_annotation(found, "kubectl.kubernetes.io/default-container");
    *container = text_copy(name ? name : json_text(json_first(json_get(found, "spec.containers")), "name"));
    *pod = text_copy(object_name(found));
    return NULL;
}

static void on_established(Exec *exec, struct lws *socket) {
    char protocol[64] = "";
    lws_hdr_copy(socket, protocol, sizeof protocol, WSI_TOKEN_PROTOCOL);
    exec->established = true;
    exec->can_half_close = text_equal(protocol, PROTOCOL_WITH_HALF_CLOSE);
    if (!exec->can_half_close && (exec->options.feed || !text_equal(protocol, OLDER_PROTOCOL)))
        exec->error = FAIL(REASON_EXEC_UNSUPPORTED, "Sending input through exec needs Kubernetes 1.30 or later.",
                           "the API server chose the exec protocol \"%s\"", protocol);
}

static Error *handshake_error(struct lws *socket, const char *detail) {
    unsigned status = lws_http_client_http_response(socket);
    if (status == 403 || text_contains(detail, "unauthorized"))
        return with_rights_hint(error_new(REASON_FORBIDDEN, "the API server refused the exec"));
    return FAIL_AS(status >= 400 ? http_failure_class(status) : ERROR_TRANSIENT, REASON_EXEC_FAILED,
                   "Check that the pod and the container are running.", "cannot exec (HTTP %u): %s", status,
                   detail ? detail : "no reason given");
}

// libwebsockets takes only DER from memory, and would trust the system's authorities as well.
static void use_credentials(SSL_CTX *tls, const KubeConfig *config) {
    if (config->ca) SSL_CTX_set_cert_store(tls, require_memory(X509_STORE_new()));
    const char *sources[] = {config->ca, config->certificate, config->key};
    for (size_t i = 0; i < LENGTH(sources); i++) {
        if (!sources[i]) continue;
        BIO *input = require_memory(BIO_new_mem_buf(sources[i], -1));
        STACK_OF(X509_INFO) *parts = PEM_X509_INFO_read_bio(input, NULL, NULL, NULL);
        for (int n = 0; n < sk_X509_INFO_num(parts); n++) {
            const X509_INFO *part = sk_X509_INFO_value(parts, n);
            if (part->x509 && i == 0) X509_STORE_add_cert(SSL_CTX_get_cert_store(tls), part->x509);
            if (part->x509 && i == 1 && n == 0) SSL_CTX_use_certificate(tls, part->x509);
            if (part->x_pkey && i == 2) SSL_CTX_use_PrivateKey(tls, part->x_pkey->dec_pkey);
        }
        sk_X509_INFO_pop_free(parts, X509_INFO_free);
        BIO_free(input);
    }
}

static int on_event(struct lws *socket, enum lws_callback_reasons reason, void *user, void *data, size_t length) {
    Exec *exec = lws_context_user(lws_get_context(socket));
    switch (reason) {
    case LWS_CALLBACK_OPENSSL_LOAD_EXTRA_CLIENT_VERIFY_CERTS:
        use_credentials(user, exec->config);
        if (exec->ipv6_address)
            exec->checks_address = X509_VERIFY_PARAM_set1_ip_asc(SSL_CTX_get0_param(user), exec->ipv6_address);
        return 0;
    case LWS_CALLBACK_CLIENT_APPEND_HANDSHAKE_HEADER:
        return exec->authorization &&
               lws_add_http_header_by_token(socket, WSI_TOKEN_HTTP_AUTHORIZATION, (const uint8_t *)exec->authorization,
                                            (int)strlen(exec->authorization), data, *(uint8_t **)data + length);
    case LWS_CALLBACK_CLIENT_FILTER_PRE_ESTABLISH:
        on_established(exec, socket);
        return exec->error != NULL;
    case LWS_CALLBACK_CLIENT_RECEIVE:
        if (!exec->error)
            exec->error = exec_streams_take(&exec->streams, data, length,
                                            lws_is_final_fragment(socket) && !lws_remaining_packet_payload(socket));
        return exec->error ? -1 : 0;
    case LWS_CALLBACK_CLIENT_WRITEABLE:
        if (exec->frame_length && lws_write(socket, exec->frame + LWS_PRE, exec->frame_length, LWS_WRITE_BINARY) < 0)
            return -1;
        exec->frame_length = 0;
        return 0;
    case LWS_CALLBACK_CLIENT_CONNECTION_ERROR:
        error_keep_first(&exec->error, handshake_error(socket, data));
        exec->socket = NULL;
        return 0;
    case LWS_CALLBACK_CLIENT_CLOSED:
    case LWS_CALLBACK_CLOSED_CLIENT_HTTP:
        exec->socket = NULL;
        return 0;
    default:
        return 0;
    }
}

static void on_timer(lws_sorted_usec_list_t *timer) {
    lws_cancel_service(lws_container_of(timer, Exec, timer)->context);
}

static Error *service(Exec *exec) {
    TRY(cancel_check());
    if (exec->options.timeout && clock_monotonic() - exec->started > (double)exec->options.timeout)
        return error_new_as(ERROR_PERMANENT, exec->options.failure_reason, "the command did not end within %s",
                            duration_label((double)exec->options.timeout).text);
    lws_sul_schedule(exec->context, 0, &exec->timer, on_timer, 200 * LWS_US_PER_MS);
    lws_service(exec->context, 0);
    return error_copy(exec->error);
}

static char *request_path(const ExecOptions *options, const char *server_path) {
    auto_buffer Buffer query = {0};
    auto_free char *container = percent_encode(options->container, "");
    buffer_format(&query, "/exec?stdout=true&stderr=true&stdin=%s&container=%s", options->feed ? "true" : "false",
                  container);
    VECTOR_EACH(argument, options->argv) {
        auto_free char *encoded = percent_encode(*argument, "/:,");
        buffer_format(&query, "&command=%s", encoded);
    }
    auto_free char *path = kube_path(&PODS, options->namespace, options->pod, query.data);
    return text_format("%s%s%s", text_equal(server_path, "/") ? "" : "/",
                       text_equal(server_path, "/") ? "" : server_path, path);
}

Error *exec_start(const KubeConfig *config, const ExecOptions *options, Exec **exec) {
    static const struct lws_protocols PROTOCOLS[] = {
        {.name = "exec", .callback = on_event, .rx_buffer_size = (size_t)2 * FRAME_SIZE}, {0}};
    // The default hangs up after a pause of five minutes, which a slow destination can cause.
    static const lws_retry_bo_t PATIENCE = {.secs_since_valid_ping = 30, .secs_since_valid_hangup = 3600};
    auto_free char *url = text_copy(config->server);
    const char *scheme = NULL, *host = NULL, *server_path = NULL;
    int port = 0;
    if (lws_parse_uri(url, &scheme, &host, &port, &server_path))
        return error_new(REASON_INVALID_KUBECONFIG, "cannot parse the server's address");
    auto_free char *path = request_path(options, server_path);
    if (strlen(path) > PATH_LIMIT)
        return FAIL(REASON_COMMAND_TOO_LONG, "Put it into a script in that pod's image.",
                    "the command is too long for exec");
    auto_secret char *token = NULL;
    TRY(kube_config_token(config, &token));
    CLEANUP(exec_free_at) Exec *self = NEW(Exec);
    self->options = *options;
    self->streams = (ExecStreams){.receive = options->receive, .context = options->context};
    self->config = config;
    self->started = clock_monotonic();
    self->authorization = token ? text_format("Bearer %s", token) : NULL;
    // libwebsockets cuts a host at its first colon before it checks the certificate, so OpenSSL is told directly.
    self->ipv6_address = strchr(host, ':') ? text_copy(host) : NULL;
    auto_free char *host_header = text_format(self->ipv6_address ? "[%s]" : "%s", host);
    lws_set_log_level(0, NULL);
    self->context =
        lws_create_context(&(struct lws_context_creation_info){.port = CONTEXT_PORT_NO_LISTEN,
                                                               .protocols = PROTOCOLS,
                                                               .user = self,
                                                               .uid = -1,
                                                               .gid = -1,
                                                               .options = LWS_SERVER_OPTION_DO_SSL_GLOBAL_INIT,
                                                               .pt_serv_buf_size = 2 * FRAME_SIZE,
                                                               .fd_limit_per_thread = 16,
                                                               .http_proxy_address = "",
                                                               .alpn = "http/1.1"});
    if (!self->context) return error_new(REASON_EXEC_FAILED, "cannot set up a WebSocket client");
    lws_client_connect_via_info(&(struct lws_client_connect_info){
        .context = self->context,
        .address = host,
        .port = port,
        .host = host_header,
        .path = path,
        .ssl_connection = (text_equal(scheme, "https") ? LCCSCF_USE_SSL : 0) | LCCSCF_HTTP_NO_FOLLOW_REDIRECT |
                          (self->checks_address ? LCCSCF_SKIP_SERVER_CERT_HOSTNAME_CHECK : 0),
        .protocol = PROTOCOL_WITH_HALF_CLOSE "," OLDER_PROTOCOL,
        .local_protocol_name = "exec",
        .alpn = "http/1.1",
        .retry_and_idle_policy = &PATIENCE,
        .pwsi = &self->socket});
    while (self->socket && !self->established) TRY(service(self));
    if (!self->established)
        return self->error ? error_copy(self->error) : error_new(REASON_EXEC_FAILED, "cannot reach the API server");
    *exec = TAKE(self);
    return NULL;
}

static Error *send_frame(Exec *exec, uint8_t channel, const void *data, size_t length) {
    exec->frame[LWS_PRE] = channel;
    memcpy(exec->frame + LWS_PRE + 1, data, length);
    exec->frame_length = 1 + length;
    if (exec->socket) lws_callback_on_writable(exec->socket);
    while (exec->socket && exec->frame_length) TRY(service(exec));
    return NULL;
}

Error *exec_write(Exec *exec, const void *data, size_t length) {
    for (size_t done = 0; done < length; done += FRAME_SIZE) {
        if (!exec->socket) {
            TRY(exec_streams_outcome(&exec->streams, exec->options.failure_reason));
            return error_new_as(ERROR_TRANSIENT, exec->options.failure_reason,
                                "the command ended before it had read its input");
        }
        TRY(send_frame(exec, CHANNEL_STDIN, (const char *)data + done,
                       (size_t)smaller(FRAME_SIZE, (int64_t)(length - done))));
    }
    return NULL;
}

Error *exec_wait(Exec *exec) {
    if (exec->options.feed) TRY(send_frame(exec, CHANNEL_CLOSE, (uint8_t[]){CHANNEL_STDIN}, 1));
    while (exec->socket) TRY(service(exec));
    return exec->error ? error_copy(exec->error) : exec_streams_outcome(&exec->streams, exec->options.failure_reason);
}

void exec_free(Exec *exec) {
    if (!exec) return;
    if (exec->context) {
        lws_sul_cancel(&exec->timer);
        lws_context_destroy(exec->context);
    }
    free_secret(exec->authorization);
    free(exec->ipv6_address);
    exec_streams_free(&exec->streams);
    error_free(exec->error);
    free(exec);
}
