/* Preloaded into a worker, this stands in for the name server, and reports keepalive settings.
 * The host six.test has the address ::1, and both.test has 127.0.0.1 as well. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>

#define REAL(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

/* Gives NULL if a host has no address of that family. */
static const char *address_of(const char *host, int family) {
    if (!strcmp(host, "six.test")) return family == AF_INET ? NULL : "::1";
    if (!strcmp(host, "both.test")) return family == AF_INET6 ? "::1" : "127.0.0.1";
    return host;
}

int getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                struct addrinfo **found) {
    if (host && !(host = address_of(host, hints ? hints->ai_family : AF_UNSPEC))) return EAI_NONAME;
    return REAL(getaddrinfo)(host, port, hints, found);
}

struct hostent *gethostbyname(const char *host) {
    return (host = address_of(host, AF_INET)) ? REAL(gethostbyname)(host) : NULL;
}

int setsockopt(int socket, int level, int option, const void *value, socklen_t size) {
    const char *names[] = {[TCP_KEEPIDLE] = "idle", [TCP_KEEPINTVL] = "gap", [TCP_KEEPCNT] = "probes"};
    if (level == IPPROTO_TCP && option <= TCP_KEEPCNT && names[option])
        fprintf(stderr, "%s=%d\n", names[option], *(const int *)value);
    if (level == SOL_SOCKET && option == SO_KEEPALIVE) fprintf(stderr, "on=%d\n", *(const int *)value);
    return REAL(setsockopt)(socket, level, option, value, size);
}
