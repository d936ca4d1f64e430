// Carries out what decide/slot_drop.h decides. The family may have no schedule.
#pragma once

#include "controller/reconcile/pass.h"

Error *reconcile_slot_drop(Pass *pass) MUST_USE;
