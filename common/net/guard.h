// Keeps tenants from using the controller to reach what they could not reach themselves.
#pragma once

#include "common/base/error.h"

#include <netinet/in.h>

typedef enum { RULE_BUILT_IN, RULE_ALLOW, RULE_DENY } RuleKind; // among ranges of one size, the later kind wins

typedef struct {
    struct in6_addr start; // IPv4 as mapped addresses
    int bits;
    RuleKind kind;
} AddressRule;
typedef VECTOR(AddressRule) AddressRules;

Error *address_rules_add(AddressRules *rules, const char *range, RuleKind kind) MUST_USE; // CIDR, or one address
void address_rules_add_built_in(AddressRules *rules); // loopback, link-local and cloud metadata, all refused
bool address_is_allowed(const AddressRules *rules, struct in6_addr address); // pure; the narrowest range decides

// For this process's guarded requests, which until then may go anywhere. Borrows `rules`.
void guard_enforce(const AddressRules *rules);
// Has a libcurl handle judge each address as it connects, so that no DNS answer can slip past. Sets `*refused`.
void guard_attach(void *curl, bool *refused);
Error *guard_refusal(void) MUST_USE;
