#include "controller/decide/abridge.h"

enum { MOST_ITEMS = 1024, FEWEST_ITEMS = 4 };

static Json *first_items(const Json *list, size_t most) {
    Json *kept = json_array();
    size_t count = 0;
    JSON_EACH(item, list) {
        if (count++ < most) json_append(kept, json_copy(item));
    }
    return kept;
}

static void cut_texts(Json *owner, const char *key, size_t most) {
    size_t count = json_count(json_get(owner, key));
    if (count <= most) return;
    auto_free char *rest = text_format("and %zu more lines in the pod's log", count - most);
    json_append_string(json_set(owner, key, first_items(json_get(owner, key), most)), rest);
}

// Those with a problem are the last to go.
static void cut_records(Json *owner, const char *key, size_t most, Json *result) {
    size_t count = json_count(json_get(owner, key));
    if (count <= most) return;
    auto_json Json *ranked = json_array();
    for (int troubled = 1; troubled >= 0; troubled--) {
        JSON_EACH(record, json_get(owner, key)) {
            if ((json_first(json_get(record, "problems")) != NULL) == troubled) json_append(ranked, json_copy(record));
        }
    }
    json_set(owner, key, first_items(ranked, most));
    auto_free char *warning =
        text_format("the status shows %zu of %zu entries of %s; the pod's log has all", most, count, key);
    json_append_string(json_ensure_array(result, "warnings"), warning);
}

static void cut_lists(Json *result, size_t most) {
    static const char *const TEXTS[] = {"replaced", "kept", "lost", "differences"};
    cut_texts(result, "warnings", most);
    cut_texts(result, "notCompared", most);
    cut_records(result, "plan", most, result);
    cut_records(result, "artifacts", most, result);
    JSON_EACH(entry, json_get(result, "plan")) {
        if (!cJSON_IsObject(entry)) continue;
        for (size_t i = 0; i < LENGTH(TEXTS); i++) cut_texts(entry, TEXTS[i], most);
        cut_records(entry, "problems", most, result);
    }
}

Json *abridge_result(const Json *result, size_t limit) {
    Json *copy = json_copy(result);
    for (size_t most = MOST_ITEMS; cJSON_IsObject(copy) && most >= FEWEST_ITEMS; most /= 2) {
        auto_free char *text = json_print(copy);
        if (strlen(text) <= limit) break;
        cJSON_Delete(copy);
        copy = json_copy(result);
        cut_lists(copy, most);
    }
    return copy;
}
