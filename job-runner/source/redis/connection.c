#include "job-runner/source/redis/connection.h"

// A server that is saving its snapshot sends a newline every second, so this long a silence is a dead connection.
enum { SILENCE_SECONDS = 120, END_MARK_LENGTH = 40, BLOCK_SIZE = 64 * 1024 };
#define REPLY_LIMIT MIB
#define NOT_REDIS                                                                                                   \
    error_advise(error_new_as(ERROR_PERMANENT, REASON_UNREACHABLE, "the server does not speak the Redis protocol"), \
                 "Check the port, and whether it needs tls.")

void redis_close(Redis *redis) {
    http_free(redis->http);
    buffer_free(&redis->unread);
    *redis = (Redis){0};
}

static Error *receive_more(Redis *redis) {
    char block[BLOCK_SIZE];
    size_t length = 0;
    TRY(http_raw_receive(redis->http, block, sizeof block, SILENCE_SECONDS, &length));
    buffer_append(&redis->unread, block, length);
    return NULL;
}

static Error *refusal(const char *text) {
    if (text_starts_with(text, "WRONGPASS") || text_starts_with(text, "NOAUTH") || text_contains(text, "password"))
        return FAIL(REASON_LOGIN_FAILED,
                    "Check the user, and the password in passwordSecretRef, which must not end in a newline.", "%s",
                    text);
    if (text_starts_with(text, "NOPERM") || text_contains(text, "unknown command"))
        return FAIL(REASON_PERMISSION_DENIED,
                    "Run ACL SETUSER with the user's name and +sync +replconf +info. Some hosted services allow no "
                    "snapshot at all.",
                    "%s", text);
    return error_new(REASON_DUMP_FAILED, "%s", text);
}

static Error *read_line(Redis *redis, char **line) {
    for (;;) {
        buffer_drop(&redis->unread, strspn(buffer_text(&redis->unread), "\n"));
        const char *text = buffer_text(&redis->unread), *end = strstr(text, "\r\n");
        if (end) {
            auto_free char *found = text_slice(text, (size_t)(end - text));
            buffer_drop(&redis->unread, strlen(found) + 2);
            if (*found == '-') return refusal(found + 1);
            *line = TAKE(found);
            return NULL;
        }
        if (redis->unread.length > BLOCK_SIZE) return NOT_REDIS;
        TRY(receive_more(redis));
    }
}

// Gives the first line of the reply.
static Error *command(Redis *redis, const char *const *words, char **line) {
    size_t count = 0;
    while (words[count]) count++;
    auto_buffer Buffer request = {0};
    buffer_format(&request, "*%zu\r\n", count);
    for (; *words; words++) buffer_format(&request, "$%zu\r\n%s\r\n", strlen(*words), *words);
    TRY(http_raw_send(redis->http, request.data, request.length, SILENCE_SECONDS));
    auto_free char *reply = NULL;
    TRY(read_line(redis, &reply));
    if (line) *line = TAKE(reply);
    return NULL;
}
#define COMMAND(redis, line, ...) command(redis, (const char *const[]){__VA_ARGS__, NULL}, line)

static Error *open_connection(Redis *redis, HttpRequest request) {
    redis->http = http_new();
    request.connect_only = request.no_proxy = true;
    auto_response HttpResponse response = {0};
    return http_send(redis->http, &request, &response);
}

Error *redis_connect_socket(Redis *redis, const char *path) {
    return open_connection(redis, (HttpRequest){.url = "http://localhost", .unix_socket = path});
}

Error *redis_connect(Redis *redis, const Source *source) {
    const Tls *tls = &source->spec.redis.server.tls;
    auto_login Login login = {0};
    auto_free char *ca = NULL;
    auto_free char *certificate = NULL;
    auto_secret char *key = NULL;
    TRY(source_read_login(source, &login));
    TRY(secrets_value(source->secrets, &tls->ca, &ca));
    TRY(secrets_value(source->secrets, &tls->certificate, &certificate));
    TRY(secrets_value(source->secrets, &tls->key, &key));
    auto_free char *url = http_origin(tls->present && tls->mode != TLS_MODE_DISABLE, login.host, login.port);
    TRY(open_connection(redis, (HttpRequest){.url = url,
                                             .tls = {.ca = ca,
                                                     .certificate = certificate,
                                                     .key = key,
                                                     .trust_anyone = tls->mode == TLS_MODE_REQUIRE,
                                                     .any_host_name = tls->mode == TLS_MODE_VERIFY_CA}}));
    if (login.user) return COMMAND(redis, NULL, "AUTH", login.user, login.password ? login.password : "");
    return login.password ? COMMAND(redis, NULL, "AUTH", login.password) : NULL;
}

static Error *read_exactly(Redis *redis, int64_t length, Sink *out) {
    while (length > 0) {
        if (!redis->unread.length) TRY(receive_more(redis));
        size_t taken = (size_t)smaller(length, (int64_t)redis->unread.length);
        TRY(sink_write(out, redis->unread.data, taken));
        buffer_drop(&redis->unread, taken);
        length -= (int64_t)taken;
    }
    return NULL;
}

static bool bulk_length(const char *line, int64_t *length) {
    return text_starts_with(line, "$") && text_to_integer(line + 1, length) && *length >= 0;
}

Error *redis_info(Redis *redis, char **text) {
    auto_free char *line = NULL;
    int64_t length = 0;
    TRY(COMMAND(redis, &line, "INFO", "all"));
    if (!bulk_length(line, &length) || length > REPLY_LIMIT) return NOT_REDIS;
    auto_buffer Buffer reply = {0};
    auto_sink Sink *sink = buffer_sink(&reply, 2 * REPLY_LIMIT);
    TRY(read_exactly(redis, length + 2, sink));
    *text = buffer_take(&reply);
    return NULL;
}

Error *redis_ask_info(const Source *source, char **text) {
    auto_redis Redis redis = {0};
    TRY(redis_connect(&redis, source));
    return redis_info(&redis, text);
}

void redis_claim_version(Redis *redis, const char *version) {
    error_free(COMMAND(redis, NULL, "REPLCONF", "version", version));
}

// A snapshot that never touches the server's disk has no length, and ends with a mark instead.
static Error *read_until_mark(Redis *redis, const char *mark, Sink *out) {
    for (;;) {
        const Buffer *unread = &redis->unread;
        const char *found = memmem(buffer_text(unread), unread->length, mark, END_MARK_LENGTH);
        TRY(read_exactly(redis, found ? found - unread->data : (int64_t)unread->length - END_MARK_LENGTH, out));
        if (found) return NULL;
        TRY(receive_more(redis));
    }
}

Error *redis_snapshot(Redis *redis, Sink *out) {
    // Older servers know neither, and do well without.
    error_free(COMMAND(redis, NULL, "REPLCONF", "capa", "eof"));
    error_free(COMMAND(redis, NULL, "REPLCONF", "rdb-only", "1"));
    auto_free char *line = NULL;
    int64_t length = 0;
    TRY(COMMAND(redis, &line, "SYNC"));
    if (text_starts_with(line, "$EOF:") && strlen(line) == strlen("$EOF:") + END_MARK_LENGTH)
        return read_until_mark(redis, line + strlen("$EOF:"), out);
    return bulk_length(line, &length) ? read_exactly(redis, length, out) : NOT_REDIS;
}
