// The one error type. A function that can fail returns `Error *`: NULL is success, and the caller owns anything else.
// Messages and hints are single printable lines from which every registered secret has been removed.
#pragma once

#include "common/base/memory.h"

typedef enum {
    ERROR_INVALID,   // the spec or the command line is wrong
    ERROR_MISSING,   // the thing asked for does not exist
    ERROR_CONFLICT,  // someone else got there first
    ERROR_TRANSIENT, // trying again may help; the only class that is retried
    ERROR_PERMANENT,
    ERROR_CORRUPT, // stored bytes are not what was written
} ErrorClass;

typedef struct {
    ErrorClass class;
    const char *reason; // a string literal in CamelCase; part of the public interface
    char *message;
    char *hint; // the next step, or NULL
} Error;

Error *error_new(ErrorClass class, const char *reason, const char *format, ...) PRINTF(3) MUST_USE
    __attribute__((returns_nonnull));
// Takes the class, the reason and the end of the message from errno.
Error *error_errno(const char *format, ...) PRINTF(1) MUST_USE __attribute__((returns_nonnull));
Error *error_copy(const Error *error);
void error_free(Error *error);
DEFINE_CLEANUP(Error, error_free)
#define auto_error CLEANUP(error_free_at)

// These change `error` and return it. NULL passes through.
Error *error_hint(Error *error, const char *format, ...) PRINTF(2);
Error *error_context(Error *error, const char *format, ...) PRINTF(2); // "context: message"
Error *error_recast(Error *error, ErrorClass class, const char *reason);

// Stores `error` unless `*first` holds one already.
void error_keep_first(Error **first, Error *error);
bool error_is(const Error *error, const char *reason);

// An error with a hint, in one expression.
static inline Error *error_advise(Error *error, const char *hint) {
    if (!error) __builtin_unreachable(); // the static analyzer ignores returns_nonnull
    error_hint(error, "%s", hint);
    return error;
}
#define FAIL(class, reason, hint, ...) error_advise(error_new(class, reason, __VA_ARGS__), hint)

#define TRY(call)                    \
    do {                             \
        Error *failure = (call);     \
        if (failure) return failure; \
    } while (0)
