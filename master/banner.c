#include "master/banner.h"

#include "common/log/output.h"

void banner_print(const config *config, const ring *ring) {
    buffer text = {0};
    address_text own = address_url(&config->advertised);
    buffer_printf(&text, "ringcache is serving.\n  master    %s  (dashboard and admin API)\n",
                  own.text);

    const char *first = NULL;
    const char *last = NULL;
    for (size_t i = 0; i < ring->balancers.count; i++) {
        const member *balancer = &ring->balancers.members[i];
        if (balancer->dead)
            continue;
        const char *redis = balancer->identity.redis;
        last = balancer->identity.url;
        first = first ? first : last;
        buffer_printf(&text, "  balancer  %s%s%s\n", last,
                      !*redis                    ? ""
                      : config->listen.is_secure ? "  rediss://"
                                                 : "  redis://",
                      redis);
    }

    buffer_printf(&text, "Try it:\n");
    const program *own_flags = config->program;
    const char *trust = own_flags->tls.authority ? "--cacert \"$CA\" " : "";
    if (first) {
        const char *login = own_flags->token ? "-u \":$TOKEN\" " : "";
        buffer_printf(&text, "  curl %s%s-X PUT --data-binary hello %s/v1/keys/greeting\n", trust,
                      login, first);
        buffer_printf(&text, "  curl %s%s%s/v1/keys/greeting\n", trust, login, last);
    } else {
        buffer_printf(&text, "  curl %s%s%s/v1/cluster\n", trust,
                      own_flags->secret ? "-u \":$SECRET\" " : "", own.text);
    }
    output_write(OUTPUT_STDOUT, buffer_slice(&text));
    buffer_free(&text);
}
