// A collection's options and indexes, as a server lists them and an archive holds them.
#pragma once

#include "job-runner/source/mongodb/catalog.h"

typedef struct {
    CollectionKind kind; // told from the options, since older tools write no type
    bool expires, has_validator, has_encrypted_fields;
} CollectionTraits;
CollectionTraits metadata_traits(const char *metadata);

const Json *metadata_indexes(const Json *metadata);
const char *metadata_index_name(const Json *index);
void metadata_set_indexes(Json *metadata, Json *indexes); // takes them
// Renames the collection, and keeps its documents from expiring while they are loaded and compared.
void metadata_prepare_load(Json *metadata, const char *name);
