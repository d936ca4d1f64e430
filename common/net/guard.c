#include "common/net/guard.h"

#include "common/base/text.h"

#include <arpa/inet.h>
#include <curl/curl.h>

enum { PREFIX_BYTES = 12, IPV4_BITS = 32, IPV6_BITS = 128 };

static const AddressRules *enforced;

static struct in6_addr mapped(const void *ipv4) {
    struct in6_addr address = {.s6_addr = {[10] = 0xff, 0xff}};
    memcpy(address.s6_addr + PREFIX_BYTES, ipv4, sizeof(struct in_addr));
    return address;
}

Error *address_rules_add(AddressRules *rules, const char *range, RuleKind kind) {
    auto_free char *address = text_slice(range, strcspn(range, "/"));
    struct in_addr ipv4;
    AddressRule rule = {.kind = kind};
    bool is_ipv4 = inet_pton(AF_INET, address, &ipv4) == 1;
    int64_t width = is_ipv4 ? IPV4_BITS : IPV6_BITS, bits = width;
    if (is_ipv4) rule.start = mapped(&ipv4);
    if ((!is_ipv4 && inet_pton(AF_INET6, address, &rule.start) != 1) ||
        (strchr(range, '/') && !text_to_integer(strchr(range, '/') + 1, &bits)) || bits < 0 || bits > width)
        return FAIL(REASON_USAGE, "Write it like 10.0.0.0/8.", "\"%s\" is not a range of addresses", range);
    rule.bits = (int)(IPV6_BITS - width + bits);
    *VECTOR_ADD(rules) = rule;
    return NULL;
}

void address_rules_add_built_in(AddressRules *rules) {
    static const char *const RANGES[] = {
        "0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "::/96", "fe80::/10",
        // The metadata services that lie elsewhere: Amazon's and Google's on IPv6, Alibaba's, Azure's and Oracle's.
        "fd00:ec2::/32", "fd20:ce::254", "100.100.100.200", "168.63.129.16", "192.0.0.192"};
    for (size_t i = 0; i < LENGTH(RANGES); i++) error_free(address_rules_add(rules, RANGES[i], RULE_BUILT_IN));
}

static bool covers(const AddressRule *rule, const struct in6_addr *address) {
    for (int bit = 0; bit < rule->bits; bit++)
        if ((rule->start.s6_addr[bit / 8] ^ address->s6_addr[bit / 8]) & (0x80 >> bit % 8)) return false;
    return true;
}

bool address_is_allowed(const AddressRules *rules, struct in6_addr address) {
    static const uint8_t NAT64[PREFIX_BYTES] = {0, 0x64, 0xff, 0x9b};
    if (memcmp(address.s6_addr, NAT64, sizeof NAT64) == 0) address = mapped(address.s6_addr + PREFIX_BYTES);
    const AddressRule *best = NULL;
    VECTOR_EACH(rule, rules) {
        if (covers(rule, &address) &&
            (!best || rule->bits > best->bits || (rule->bits == best->bits && rule->kind > best->kind)))
            best = rule;
    }
    return !best || best->kind == RULE_ALLOW;
}

void guard_enforce(const AddressRules *rules) {
    enforced = rules;
}

static curl_socket_t open_if_allowed(void *refused, curlsocktype purpose, struct curl_sockaddr *peer) {
    (void)purpose;
    const void *raw = &peer->addr;
    bool allowed =
        peer->family == AF_INET
            ? address_is_allowed(enforced, mapped(&((const struct sockaddr_in *)raw)->sin_addr))
            : peer->family == AF_INET6 && address_is_allowed(enforced, ((const struct sockaddr_in6 *)raw)->sin6_addr);
    *(bool *)refused = !allowed;
    return allowed ? socket(peer->family, peer->socktype | SOCK_CLOEXEC, peer->protocol) : CURL_SOCKET_BAD;
}

void guard_attach(void *curl, bool *refused) {
    if (!enforced) return;
    curl_easy_setopt(curl, CURLOPT_OPENSOCKETFUNCTION, open_if_allowed);
    curl_easy_setopt(curl, CURLOPT_OPENSOCKETDATA, refused);
}

Error *guard_refusal(void) {
    return FAIL(REASON_ADDRESS_REFUSED, "An administrator can allow it with the chart value notifications.allow.",
                "the controller may not connect to that address");
}
