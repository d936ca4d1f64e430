#include "job-runner/source/mysql/query.h"

#include "common/base/cancel.h"
#include "common/base/lock.h"
#include "job-runner/stream/process.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define END_MARK "holdfast end"

struct Session {
    Process *client;
    int ours, theirs; // a socket pair: the client reads its script from it, and `relay` writes the answers to it
    pthread_t relay;
    atomic_bool closing;
    Error *end; // the relay's until it is joined
    bool running;
};

static void *relay(void *context) {
    Session *self = context;
    cancel_this_thread_on(&self->closing);
    auto_sink Sink *answers = descriptor_sink(self->theirs, "the client's output");
    self->end = process_drain(self->client, answers);
    shutdown(self->theirs, SHUT_RDWR);
    return NULL;
}

static void join_relay(Session *self) {
    if (self->running) pthread_join(self->relay, NULL);
    self->running = false;
}

void session_close(Session *self) {
    if (!self) return;
    // An idle client logs out at the end of its input, which keeps an aborted connection out of the server's log.
    shutdown(self->ours, SHUT_WR);
    if (self->running) poll(&(struct pollfd){.fd = self->ours, .events = POLLIN}, 1, 1000);
    self->closing = true;
    shutdown(self->ours, SHUT_RDWR);
    join_relay(self);
    process_free(self->client);
    close_at(&self->ours);
    close_at(&self->theirs);
    error_free(self->end);
    free(self);
}

Error *session_open(const MySql *server, const char *database, Session **session) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) return error_errno("cannot make a socket pair");
    CLEANUP(session_close_at) Session *self = NEW(Session);
    self->ours = ends[0];
    self->theirs = ends[1];
    auto_strings Strings argv = mysql_client_command(server, database);
    STRINGS_ADD(&argv, "--quick", "--unbuffered");
    TRY(process_start(&(ProcessOptions){.argv = &argv,
                                        .environment = &server->environment,
                                        .failure_reason = REASON_QUERY_FAILED,
                                        .capture = true,
                                        .input = self->theirs},
                      &self->client));
    self->relay = thread_start(relay, self);
    self->running = true;
    auto_free char *settings = mysql_session_settings(server);
    TRY(session_run(self, settings, (RowHandler){0}));
    *session = TAKE(self);
    return NULL;
}

typedef struct {
    RowHandler handler;
    bool ended;
} Exchange;

static Error *watch_for_end(void *context, const Row *row) {
    Exchange *exchange = context;
    exchange->ended = !*row->cells[0] && text_equal(row->cells[1], END_MARK);
    return exchange->ended || !exchange->handler.on_row ? NULL
                                                        : exchange->handler.on_row(exchange->handler.context, row);
}

static Error *why_it_ended(Session *self) {
    join_relay(self);
    return self->end ? mysql_explain(error_copy(self->end))
                     : error_new(REASON_QUERY_FAILED, "the client ended before its script");
}

Error *session_run(Session *self, const char *sql, RowHandler handler) {
    auto_free char *script = text_format("%s\nSELECT '', '" END_MARK "';\n", sql);
    Exchange exchange = {.handler = handler};
    auto_sink Sink *rows = mysql_row_sink((RowHandler){watch_for_end, &exchange});
    for (size_t sent = 0, length = strlen(script); !exchange.ended;) {
        TRY(cancel_check());
        poll(&(struct pollfd){.fd = self->ours, .events = POLLIN | (sent < length ? POLLOUT : 0)}, 1, 200);
        if (sent < length)
            sent += (size_t)larger(0, send(self->ours, script + sent, length - sent, MSG_DONTWAIT | MSG_NOSIGNAL));
        char block[16384];
        ssize_t count = recv(self->ours, block, sizeof block, MSG_DONTWAIT);
        if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return why_it_ended(self);
        if (count > 0) TRY(sink_write(rows, block, (size_t)count));
    }
    return NULL;
}
