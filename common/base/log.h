// Log lines, safe to write from any thread.
#pragma once

#include "common/base/error.h"

#include <stdio.h>

typedef enum {
    LOG_PLAIN, // for a person at a terminal: no time, and a prefix only on warnings and errors
    LOG_TEXT,
    LOG_JSON,
} LogFormat;

typedef enum { LEVEL_INFO, LEVEL_WARNING, LEVEL_ERROR } LogLevel;

void log_setup(LogFormat format, FILE *stream); // before any thread starts; the default is plain to stderr
void log_subject(const char *subject);          // what this thread's lines are about; borrowed, NULL for nothing
const char *log_current_subject(void);
void log_write(LogLevel level, const char *format, ...) PRINTF(2);
void log_failure(LogLevel level, const Error *error); // the message and its hint; NULL writes nothing
#define log_info(...) log_write(LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LEVEL_WARNING, __VA_ARGS__)

// Draws a line that the next call or log line replaces. An empty string clears it.
void log_transient(const char *line);
