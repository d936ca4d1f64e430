#include "common/base/log.h"

#include "common/base/clock.h"
#include "common/base/json.h"
#include "common/base/lock.h"
#include "common/base/redact.h"

static const char *const LEVEL_NAMES[] = {"info", "warning", "error"};
static const char ERASE_LINE[] = "\r\033[K";

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static LogFormat line_format;
static FILE *chosen_stream;
static bool transient_shown;
static _Thread_local const char *thread_subject;

void log_setup(LogFormat format, FILE *stream) {
    line_format = format;
    chosen_stream = stream;
}

void log_subject(const char *subject) {
    thread_subject = subject;
}

const char *log_current_subject(void) {
    return thread_subject;
}

static char *json_line(LogLevel level, const char *message, const Error *error) {
    auto_json Json *line = json_object();
    json_set_time(line, "time", clock_now());
    json_set_string(line, "level", LEVEL_NAMES[level]);
    json_set_string(line, "subject", thread_subject);
    json_set_string(line, "message", message);
    json_set_string(line, "reason", error ? reason_name(error->reason) : NULL);
    json_set_string(line, "hint", error ? error->hint : NULL);
    return json_print(line);
}

static char *text_line(LogLevel level, const char *message, const char *hint) {
    Buffer line = {0};
    if (line_format == LOG_TEXT)
        buffer_format(&line, "%s %s ", time_label(clock_now()).text, LEVEL_NAMES[level]);
    else if (level != LEVEL_INFO)
        buffer_format(&line, "%s: ", LEVEL_NAMES[level]);
    if (thread_subject) buffer_format(&line, "%s: ", thread_subject);
    buffer_add(&line, message);
    if (hint) buffer_format(&line, line_format == LOG_TEXT ? " (%s)" : "\n  hint: %s", hint);
    return buffer_take(&line);
}

static void emit(LogLevel level, const char *message, const Error *error) {
    auto_free char *line = line_format == LOG_JSON ? json_line(level, message, error)
                                                   : text_line(level, message, error ? error->hint : NULL);
    LOCK(&mutex);
    FILE *stream = chosen_stream ? chosen_stream : stderr;
    fprintf(stream, "%s%s\n", transient_shown ? ERASE_LINE : "", line);
    fflush(stream);
    transient_shown = false;
}

void log_write(LogLevel level, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_secret char *raw = text_vformat(format, arguments);
    va_end(arguments);
    auto_free char *message = text_printable(redact(raw));
    emit(level, message, NULL);
}

void log_failure(LogLevel level, const Error *error) {
    if (error) emit(level, error->message, error);
}

void log_transient(const char *line) {
    LOCK(&mutex);
    if (*line || transient_shown) fprintf(stderr, "%s%s", ERASE_LINE, line);
    transient_shown = *line;
}
