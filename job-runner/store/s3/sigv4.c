#include "job-runner/store/s3/sigv4.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"

#include <ctype.h>

char *sigv4_query(const Strings *query) {
    auto_strings Strings pairs = {0};
    for (size_t i = 0; query && i + 1 < query->count; i += 2) {
        auto_free char *name = percent_encode(query->items[i], "");
        auto_free char *value = percent_encode(query->items[i + 1], "");
        // A space sorts before all that encoding leaves, so a name comes before those that it is a prefix of.
        strings_take(&pairs, text_format("%s %s", name, value));
    }
    strings_sort(&pairs);
    VECTOR_EACH(pair, &pairs) {
        (*pair)[strcspn(*pair, " ")] = '=';
    }
    return strings_join(&pairs, "&");
}

static char *header_name(const char *line) {
    char *name = text_slice(line, strcspn(line, ":"));
    for (char *at = name; *at; at++) *at = (char)tolower((uint8_t)*at);
    return name;
}

// Appends the canonical headers, and gives their names.
static char *canonical_headers(const Strings *headers, Buffer *out) {
    auto_strings Strings names = {0};
    VECTOR_EACH(line, headers) {
        auto_free char *name = header_name(*line);
        if (!strings_contain(&names, name)) strings_add(&names, name);
    }
    strings_sort(&names);
    VECTOR_EACH(name, &names) {
        auto_strings Strings values = {0};
        VECTOR_EACH(line, headers) {
            auto_free char *candidate = header_name(*line);
            if (!text_equal(candidate, *name)) continue;
            auto_strings Strings words = strings_split(*line + strlen(candidate) + 1, " \t\r\n");
            strings_take(&values, strings_join(&words, " "));
        }
        auto_secret char *joined = strings_join(&values, ",");
        buffer_format(out, "%s:%s\n", *name, joined);
    }
    return strings_join(&names, ";");
}

char *sigv4_authorization(const SigningRequest *request) {
    auto_free char *path = percent_encode(request->path, "/");
    auto_free char *query = sigv4_query(request->query);
    auto_buffer Buffer canonical = {0};
    buffer_format(&canonical, "%s\n%s\n%s\n", request->method, path, query);
    auto_free char *signed_names = canonical_headers(request->headers, &canonical);
    buffer_format(&canonical, "\n%s\n%s", signed_names, request->payload_hash);

    Label date = time_format(request->time, "%Y%m%d");
    auto_free char *scope = text_format("%s/%s/%s/aws4_request", date.text, request->region, request->service);
    auto_free char *to_sign =
        text_format("AWS4-HMAC-SHA256\n%s\n%s\n%s", time_format(request->time, "%Y%m%dT%H%M%SZ").text, scope,
                    sha256_hex(canonical.data, canonical.length).text);
    auto_secret char *secret = text_format("AWS4%s", request->secret_key);
    uint8_t chain[SHA256_SIZE];
    hmac_sha256(secret, strlen(secret), date.text, strlen(date.text), chain);
    const char *steps[] = {request->region, request->service, "aws4_request", to_sign};
    for (size_t i = 0; i < LENGTH(steps); i++) hmac_sha256(chain, sizeof chain, steps[i], strlen(steps[i]), chain);
    HexDigest signature;
    hex_encode(chain, sizeof chain, signature.text);
    return text_format("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%s", request->access_key, scope,
                       signed_names, signature.text);
}
