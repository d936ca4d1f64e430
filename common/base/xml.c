#include "common/base/xml.h"

#include <expat.h>

enum { DEPTH_LIMIT = 16, ELEMENT_LIMIT = 100000 };

typedef struct {
    XML_Parser parser;
    Json *open[DEPTH_LIMIT + 1]; // those past the first are not attached yet
    size_t depth, elements;
    Buffer text;
    bool refused;
} Reader;

static void refuse(Reader *reader) {
    reader->refused = true;
    XML_StopParser(reader->parser, XML_FALSE);
}

static void on_start(void *context, const char *name, const char **attributes) {
    (void)name, (void)attributes;
    Reader *reader = context;
    buffer_free(&reader->text);
    if (reader->depth == DEPTH_LIMIT || ++reader->elements > ELEMENT_LIMIT)
        refuse(reader);
    else
        reader->open[++reader->depth] = json_object();
}

static void on_end(void *context, const char *name) {
    Reader *reader = context;
    if (reader->refused) return;
    Json *element = reader->open[reader->depth--];
    if (!element->child) {
        cJSON_Delete(element);
        element = require_memory(cJSON_CreateString(buffer_text(&reader->text)));
    }
    cJSON_AddItemToObject(reader->open[reader->depth], name, element);
}

static void on_text(void *context, const char *text, int length) {
    buffer_append(&((Reader *)context)->text, text, (size_t)length);
}

static void on_doctype(void *context, const char *name, const char *system_id, const char *public_id, int subset) {
    (void)name, (void)system_id, (void)public_id, (void)subset;
    refuse(context);
}

Json *xml_parse(const char *text, size_t length) {
    Reader reader = {.parser = require_memory(XML_ParserCreate(NULL)), .open = {json_object()}};
    XML_SetUserData(reader.parser, &reader);
    XML_SetElementHandler(reader.parser, on_start, on_end);
    XML_SetCharacterDataHandler(reader.parser, on_text);
    XML_SetStartDoctypeDeclHandler(reader.parser, on_doctype);
    // S3 keeps a slow reply alive with spaces, which XML forbids before its declaration.
    size_t blank = strspn(text, " \t\r\n");
    bool valid = XML_Parse(reader.parser, text + blank, (int)(length - blank), XML_TRUE) == XML_STATUS_OK;
    XML_ParserFree(reader.parser);
    buffer_free(&reader.text);
    for (size_t i = valid; i <= reader.depth; i++) cJSON_Delete(reader.open[i]);
    return valid ? reader.open[0] : NULL;
}

void xml_add_element(Buffer *out, const char *name, const char *text) {
    buffer_format(out, "<%s>", name);
    for (; *text; text++) {
        if (strchr("&<>\r\n\t", *text))
            buffer_format(out, "&#%d;", *text);
        else
            buffer_append(out, text, 1);
    }
    buffer_format(out, "</%s>", name);
}
