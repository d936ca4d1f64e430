// The Castagnoli CRC, as in PostgreSQL's WAL and backup manifests.
#pragma once

#include <stddef.h>
#include <stdint.h>

uint32_t crc32c(uint32_t crc, const void *data, size_t length); // start with 0, and pass each result on
