// Stored backups as a table, from the JSON that the runner lists them in.
#pragma once

#include "common/base/json.h"

#include <stdio.h>

void listing_print(const Json *listing, bool numbered, FILE *stream);
