// What kind of trouble an error is, which decides what is done about it.
#pragma once

typedef enum {
    ERROR_INVALID,   // the spec or the command line is wrong
    ERROR_MISSING,   // the thing asked for does not exist
    ERROR_CONFLICT,  // someone else got there first
    ERROR_TRANSIENT, // trying again may help; the only class that is retried
    ERROR_PERMANENT,
    ERROR_CORRUPT, // stored bytes are not what was written
} ErrorClass;
