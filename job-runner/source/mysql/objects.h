// The objects of one database, as a server lists them or a dump holds them.
#pragma once

#include "job-runner/source/mysql/sql/subject.h"

// What a restore makes for its own use. Backups leave these out.
#define STAGING_DATABASE_PREFIX "holdfast_restore_"
#define STAGING_PREFIX "_holdfast_restore_"

typedef enum {
    FATE_RESTORED,  // of the dump's objects: it will be created. Of the target's: it makes way.
    FATE_KEPT,      // the target's own stays, since the backup was not meant to hold it
    FATE_UNCHANGED, // the target has the same program already, which stays with its grants and its definer
    FATE_SKIPPED,   // it cannot be created, and the restore says so
} Fate;

typedef struct {
    ObjectKind kind;
    char *name;
    char *definer, *engine, *table; // each NULL where the kind has none; `table` is a trigger's
    Label definition;               // see subject_digest; empty if it is not known
    bool versioned;                 // a table with system versioning
    bool ends_itself;               // an event that drops or disables itself after its last run
    bool is_referenced;             // a table by a foreign key that stays; a view or a function by a view
    Fate fate;

    // From a server
    Label written; // when a table last was
    bool just_written, cycles;
    int64_t counter; // AUTO_INCREMENT, or a sequence's next value
    uint64_t columns_digest, indexes_digest;
    Buffer row_expression; // the arguments of a CONCAT_WS that tells its rows apart
    bool has_timestamp, has_triggers;
    Label rows, content;

    // From a dump
    bool has_rows;
    bool dropped;      // by a later statement
    int64_t stored_at; // a program's place in the restore's temporary file
    size_t stored_length;
    bool undeclared; // a function that says neither DETERMINISTIC, NO SQL nor READS SQL DATA
    bool visited, tried;
} Object;

typedef struct {
    VECTOR(Object *) list; // in the order of their arrival
    void *tree;
    bool fold_table_names; // as a server with lower_case_table_names does
} Objects;

// Tables, sequences and views share their names, so any of these kinds finds all three.
Object *objects_find(const Objects *objects, ObjectKind kind, const char *name);
Object *objects_add(Objects *objects, ObjectKind kind, const char *name); // or gives the one of that name, as this kind
void objects_free(Objects *objects);
#define auto_objects CLEANUP(objects_free)
#define OBJECTS_EACH(object, objects)                                                              \
    for (Object **place_of_##object = (objects)->list.items, *(object) = NULL;                     \
         place_of_##object && place_of_##object < (objects)->list.items + (objects)->list.count && \
         ((object) = *place_of_##object);                                                          \
         place_of_##object++)

// The same structure as a set of plain names.
void names_add(Objects *names, const char *name);
bool names_have(const Objects *names, const char *name);

char *object_title(const Object *object);     // "table orders"
bool object_holds_rows(const Object *object); // itself, unlike a view of other tables such as FEDERATED or MERGE
char *names_summary(const Strings *names);    // the first few, and how many more
