#include "job-runner/source/source.h"

static const SourceDriver *const DRIVERS[] = {&POSTGRES_SOURCE, &COMMAND_SOURCE};

Source source_open(const Json *choice, const Secrets *secrets) {
    for (size_t i = 0; i < LENGTH(DRIVERS); i++) {
        const Json *config = json_get(choice, DRIVERS[i]->field);
        if (config)
            return (Source){.driver = DRIVERS[i],
                            .config = config,
                            .secrets = secrets,
                            .about = json_build("{'engine':%s}", DRIVERS[i]->field)};
    }
    abort(); // the CRD admits no other kind
}

void source_close(Source *source) {
    VECTOR_EACH(item, &source->items) {
        free(item->name);
        cJSON_Delete(item->facts);
        cJSON_Delete(item->census);
    }
    free(source->items.items);
    cJSON_Delete(source->about);
    free(source->tool);
}

Item *source_add_item(Source *source, const char *name, const char *format) {
    VECTOR_EACH(item, &source->items) {
        if (text_equal(item->name, name) && text_equal(item->format, format)) return item;
    }
    Item *item = VECTOR_ADD(&source->items);
    *item = (Item){.name = text_copy(name), .format = format, .facts = json_object()};
    return item;
}

bool source_made(const Source *source, const Json *artifact) {
    return json_is(artifact, "engine", source->driver->field);
}
