#include "master/banner.h"

#include <stdio.h>

void banner_print(const config *config, const ring *ring) {
    address_text own = address_url(&config->advertised);
    printf("ringcache is serving.\n  master    %s  (dashboard and admin API)\n", own.text);

    const char *first = NULL;
    const char *last = NULL;
    for (size_t i = 0; i < ring->balancers.count; i++) {
        const member *balancer = &ring->balancers.members[i];
        if (balancer->dead)
            continue;
        const char *redis = balancer->identity.redis;
        last = balancer->identity.url;
        first = first ? first : last;
        printf("  balancer  %s%s%s\n", last, *redis ? "  redis://" : "", redis);
    }

    printf("Try it:\n");
    if (first) {
        const char *login = config->program->token ? "-u \":$TOKEN\" " : "";
        printf("  curl %s-X PUT --data-binary hello %s/v1/keys/greeting\n", login, first);
        printf("  curl %s%s/v1/keys/greeting\n", login, last);
    } else {
        printf("  curl %s%s/v1/cluster\n", config->program->secret ? "-u \":$SECRET\" " : "",
               own.text);
    }
    fflush(stdout);
}
