// An old tool's settings, as a tree. Each is taken out as it is read, so what is left at the end was not carried over.
//
// `path` is dotted. An empty setting counts as absent, and a NAME_FILE variable wins over NAME. What cannot be
// resolved comes back as FILL-IN, with a warning. Texts live as long as the import.
#pragma once

#include "job-runner/import/forms/container.h"

const char *take(Import *import, Json *settings, const char *path, const char *fallback);
const char *take_required(Import *import, Json *settings, const char *path);     // FILL-IN if it is absent
bool take_flag(Import *import, Json *settings, const char *path, bool fallback); // `fallback` also if it is not known
Strings take_list(Import *import, Json *settings, const char *path, const char *separators); // the caller frees it

// These leave placeholders in the text, for a field that can refer to a Secret. They give NULL if it is absent.
const char *take_raw(Import *import, Json *settings, const char *path);
const char *take_file(Import *import, Json *settings, const char *path); // the content of the file that it names
const char *resolve(Import *import, const char *raw, const char *path);  // as take() does; NULL for NULL

bool setting_exists(const Json *settings, const char *path);
bool setting_is_unknown(const Json *settings, const char *path);
// For a variable that the tool cannot run without, and that must therefore be in a source that the container lacks:
// makes it a reference to the one Secret that can hold it, or else unknown.
void setting_expect(Import *import, Json *variables, const char *name);

// Names each setting that is left. `reasons` are pairs of a pattern and why, up to a NULL; an empty why says nothing.
void report_leftovers(const Import *import, const Json *settings, const char *place, const char *const *reasons);
