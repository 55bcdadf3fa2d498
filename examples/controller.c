/* A charge controller's side of the control socket: report a car, then follow its limit and its link.
 *
 *   cc -o controller controller.c && ./controller [SOCKET]
 *
 * The agent writes JSON without spaces, and a quote inside a string is always escaped, so a search for
 * "name": finds a field. Use a JSON library in a product.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

/* What follows the field's name, or an empty string. */
static const char *after(const char *line, const char *name) {
    const char *found = strstr(line, name);
    return found ? found + strlen(name) : "";
}

int main(int argc, char **argv) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", argc > 1 ? argv[1] : "/run/evse-agent/control.sock");
    int agent = socket(AF_UNIX, SOCK_STREAM, 0);
    if (agent < 0 || connect(agent, (struct sockaddr *)&address, sizeof address) < 0) {
        perror(address.sun_path);
        return 1;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);

    /* Watch first, so that no event is missed. */
    dprintf(agent, "{\"command\":\"watch\"}\n");
    /* A real controller sends these whenever the pilot or the reading changes. */
    dprintf(agent, "{\"command\":\"pilot\",\"state\":\"B\"}\n");
    dprintf(agent, "{\"command\":\"meter\",\"power_w\":0,\"energy_wh\":1234.5}\n");

    FILE *lines = fdopen(agent, "r");
    char *line = NULL;
    size_t capacity = 0;
    while (lines && getline(&line, &capacity, lines) > 0) {
        if (strstr(line, "\"ok\":false")) {
            fprintf(stderr, "refused: %s", line);
            return 1;
        } else if (strstr(line, "\"event\":\"limit\"")) {
            printf("the car may draw %ld W, %ld A a phase\n", atol(after(line, "\"watts\":")),
                   atol(after(line, "\"amperes\":")));
        } else if (strstr(line, "\"event\":\"link_up\"")) {
            printf("the link to %.17s is up; start ISO 15118 now\n", after(line, "\"pev_mac\":\""));
            return 0;
        }
    }
    fprintf(stderr, "the agent closed the connection\n");
    return 1;
}
