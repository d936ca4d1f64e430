#include "common/base/redact.h"

#include "common/base/buffer.h"
#include "common/base/lock.h"
#include "common/base/text.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Strings secrets;

void redact_register(const char *secret) {
    auto_secret char *trimmed = text_trim(text_copy(secret));
    LOCK(&mutex);
    if (strlen(trimmed) >= 4 && !strings_contain(&secrets, trimmed)) strings_take(&secrets, TAKE(trimmed));
}

char *redact(const char *text) {
    LOCK(&mutex);
    Buffer out = {0};
    while (*text) {
        size_t longest = 0;
        VECTOR_EACH(secret, &secrets) {
            if (**secret == *text && strlen(*secret) > longest && text_starts_with(text, *secret))
                longest = strlen(*secret);
        }
        if (longest)
            buffer_add(&out, "[redacted]");
        else
            buffer_append(&out, text, 1);
        text += longest ? longest : 1;
    }
    return buffer_take(&out);
}
