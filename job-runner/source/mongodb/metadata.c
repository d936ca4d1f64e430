#include "job-runner/source/mongodb/metadata.h"

CollectionTraits metadata_traits(const char *metadata) {
    auto_json Json *parsed = json_parse(metadata);
    const Json *options = json_get(parsed, "options");
    CollectionKind kind = KIND_COLLECTION;
    if (json_get(options, "viewOn")) kind = KIND_VIEW;
    if (json_get(options, "timeseries")) kind = KIND_TIME_SERIES;
    return (CollectionTraits){.kind = kind,
                              .expires = json_get(options, "expireAfterSeconds") != NULL,
                              .has_validator = json_get(options, "validator") != NULL,
                              .has_encrypted_fields = json_get(options, "encryptedFields") != NULL};
}

const Json *metadata_indexes(const Json *metadata) {
    return json_get(metadata, "indexes");
}

const char *metadata_index_name(const Json *index) {
    return json_text(index, "name");
}

void metadata_set_indexes(Json *metadata, Json *indexes) {
    json_set(metadata, "indexes", indexes);
}

void metadata_prepare_load(Json *metadata, const char *name) {
    json_set_string(metadata, "collectionName", name);
    if (json_get(metadata, "options.expireAfterSeconds"))
        json_set(json_get(metadata, "options"), "expireAfterSeconds", NULL);
}
