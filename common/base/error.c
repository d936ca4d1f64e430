#include "common/base/error.h"

#include "common/base/redact.h"
#include "common/base/text.h"

#include <errno.h>

enum { MESSAGE_LIMIT = 4096 };

__attribute__((format(printf, 1, 0))) static char *safe_text(const char *format, va_list arguments) {
    auto_secret char *raw = text_vformat(format, arguments);
    return text_shorten(text_printable(redact(raw)), MESSAGE_LIMIT);
}

Error *error_new_as(ErrorClass class, Reason reason, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    Error *error = NEW(Error);
    *error = (Error){.class = class, .reason = reason, .message = safe_text(format, arguments)};
    va_end(arguments);
    return error;
}

Error *error_errno(const char *format, ...) {
    int number = errno;
    va_list arguments;
    va_start(arguments, format);
    auto_free char *what = text_vformat(format, arguments);
    va_end(arguments);
    char scratch[128];
    Error *error = error_new(REASON_IO_ERROR, "%s: %s", what, strerror_r(number, scratch, sizeof scratch));
    switch (number) {
    case ENOENT:
        return error_hint(error_recast(error, ERROR_MISSING, REASON_NOT_FOUND), "Check the path.");
    case ENOSPC:
    case EDQUOT:
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_DISK_FULL),
                          "The disk is full: free some space or enlarge the volume.");
    case EACCES:
    case EPERM:
    case EROFS:
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_PERMISSION_DENIED),
                          "Check the owner and mode of the path, and how it is mounted.");
    case ENOTDIR:
    case EISDIR:
    case ELOOP:
    case ENAMETOOLONG:
    case EEXIST:
    case EFBIG:
        return error_hint(error_recast(error, ERROR_PERMANENT, REASON_IO_ERROR), "Check the path.");
    default:
        return error;
    }
}

Error *error_copy(const Error *error) {
    if (!error) return NULL;
    Error *copy = NEW(Error);
    *copy = (Error){.class = error->class,
                    .reason = error->reason,
                    .message = text_copy(error->message),
                    .hint = text_copy_optional(error->hint)};
    return copy;
}

void error_free(Error *error) {
    if (!error) return;
    free(error->message);
    free(error->hint);
    free(error);
}

Error *error_hint(Error *error, const char *format, ...) {
    if (!error) return NULL;
    va_list arguments;
    va_start(arguments, format);
    text_replace(&error->hint, safe_text(format, arguments));
    va_end(arguments);
    return error;
}

Error *error_context(Error *error, const char *format, ...) {
    if (!error) return NULL;
    va_list arguments;
    va_start(arguments, format);
    auto_free char *context = safe_text(format, arguments);
    va_end(arguments);
    text_replace(&error->message, text_format("%s: %s", context, error->message));
    return error;
}

Error *error_recast(Error *error, ErrorClass class, Reason reason) {
    if (error) {
        error->class = class;
        error->reason = reason;
    }
    return error;
}

void error_keep_first(Error **first, Error *error) {
    if (*first)
        error_free(error);
    else
        *first = error;
}

bool error_is(const Error *error, Reason reason) {
    return error && error->reason == reason;
}
