// Creates a schedule's runs, writes its status and trims its history.
#pragma once

#include "controller/reconcile/pass.h"

Error *reconcile_schedule(Pass *pass) MUST_USE;
Error *reconcile_due_run_only(Pass *pass) MUST_USE; // leaves all recording to a later pass
