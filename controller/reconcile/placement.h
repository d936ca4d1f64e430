#pragma once

#include "controller/reconcile/pass.h"

// Reads the Job's claims and who holds them, and applies decide/placement.h. Fails with ClaimInUse as that does.
Error *place_job(Pass *pass, Json *job) MUST_USE;
