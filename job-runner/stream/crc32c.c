#include "job-runner/stream/crc32c.h"

#include <pthread.h>
#include <string.h>

static uint32_t table[256];

static void fill_table(void) {
    for (uint32_t value = 0; value < 256; value++) {
        uint32_t crc = value;
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
        table[value] = crc;
    }
}

static uint32_t update_by_table(uint32_t crc, const uint8_t *data, size_t length) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_table);
    for (; length; data++, length--) crc = table[(crc ^ *data) & 0xff] ^ (crc >> 8);
    return crc;
}

#ifdef __x86_64__
__attribute__((target("sse4.2"))) static uint32_t update_by_instruction(uint32_t crc, const uint8_t *data,
                                                                        size_t length) {
    uint64_t wide = crc;
    for (uint64_t word = 0; length >= sizeof word; data += sizeof word, length -= sizeof word) {
        memcpy(&word, data, sizeof word);
        wide = __builtin_ia32_crc32di(wide, word);
    }
    for (crc = (uint32_t)wide; length; data++, length--) crc = __builtin_ia32_crc32qi(crc, *data);
    return crc;
}
#endif

uint32_t crc32c(uint32_t crc, const void *data, size_t length) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("sse4.2")) return ~update_by_instruction(~crc, data, length);
#endif
    return ~update_by_table(~crc, data, length);
}
