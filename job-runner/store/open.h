// Opens the store of a destination, whatever its kind.
#pragma once

#include "job-runner/store/store.h"

Error *store_open(const DestinationSpec *destination, const Secrets *secrets, Store **store) MUST_USE;
