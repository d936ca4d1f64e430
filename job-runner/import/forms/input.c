#include "job-runner/import/forms/input.h"

#include "common/base/file.h"
#include "common/base/text_file.h"
#include "common/spec/yaml.h"

#include <unistd.h>

enum { FILE_LIMIT = 256 };

// Of the ``` around a text that was copied from Markdown, without its line's end.
static size_t fence_length(const char *line, const char *end) {
    size_t length = text_starts_with(line, "```") ? 3 + strspn(line + 3, "abcdefghijklmnopqrstuvwxyz") : 0;
    return line + length == end || strchr("\r\n", line[length]) ? length : 0;
}

Error *input_read(Import *import, const char *path, int64_t limit, char **text) {
    if (++import->files_read > FILE_LIMIT)
        return BAD_INPUT("%s: more than %d files refer to each other", path, FILE_LIMIT);
    auto_buffer Buffer raw = {0};
    TRY(error_recast(text_file_read(path, limit, &raw), ERROR_INVALID, REASON_UNREADABLE_FILE));
    const char *start = buffer_text(&raw), *end = start + text_utf8_length(start, raw.length);
    auto_buffer Buffer out = {0};
    int line = 1;
    for (const char *at = start; at < end; at++) {
        if (at == start || at[-1] == '\n') at = text_past_mark(at); // of files that were joined
        if (at == start || at[-1] == '\n') at += fence_length(at, end);
        if (at == end || text_starts_with(at, "\r\n")) continue;
        buffer_append(&out, *at == '\r' ? "\n" : at, 1);
        line += *at == '\r' || *at == '\n';
    }
    if (end < start + raw.length)
        return FAIL(REASON_INVALID_IMPORT, "Save the file as UTF-8.", "%s:%d: this is not UTF-8 text", path, line);
    *text = buffer_take(&out);
    return NULL;
}

Error *input_read_yaml(Import *import, const char *path, Json **documents) {
    auto_secret char *text = NULL;
    TRY(input_read(import, path, YAML_SIZE_LIMIT, &text));
    return yaml_parse_untyped(text, path, documents);
}

char *path_beside(const char *file, const char *path) {
    if (text_starts_with(path, "~/") && environment_value("HOME"))
        return text_format("%s%s", environment_value("HOME"), path + 1);
    auto_free char *directory = file_parent(file);
    return *path == '/' ? text_copy(path) : text_format("%s/%s", directory, path);
}

char *path_tidy(const char *path) {
    auto_free char *here = *path == '/' ? NULL : getcwd(NULL, 0);
    auto_free char *whole = text_format("%s/%s", here ? here : "", path);
    auto_strings Strings parts = strings_split(whole, "/");
    auto_buffer Buffer out = {0};
    VECTOR_EACH(part, &parts) {
        if (!text_equal(*part, "..") && !text_equal(*part, ".")) buffer_format(&out, "/%s", *part);
        if (!text_equal(*part, "..") || !out.length) continue;
        out.length = (size_t)(strrchr(out.data, '/') - out.data);
        out.data[out.length] = '\0';
    }
    return out.length ? buffer_take(&out) : text_copy("/");
}
