/* The control pilot of one AC connector, joined to evse-agent's control socket.
 *
 *   cc -o controller controller.c
 *   controller [-s SOCKET] [-a AMPERES] serial TTY
 *   controller [-s SOCKET] [-a AMPERES] iio ADC_RAW_FILE MILLIVOLTS_PER_COUNT OFFSET_MILLIVOLTS PWM_FOLDER
 *
 * It does what controller.py does, whose first lines describe the two kinds of board. It switches no
 * contactor and is no safety function: those belong in the board.
 *
 * The agent writes JSON without spaces, and a quote inside a string is always escaped, so a search for
 * "name": finds a field.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum {
    TICK_MS = 5, /* Often enough to see a car's B-C toggles, which last 200 ms or more. */
    RETRY_MS = 1000,
    SERIAL_SILENCE_MS = 3000,
    T_STEP_EF_MS = 4000,
    MODEM_PATIENCE_MS = 15000, /* After this long without a working modem, the car charges without ISO 15118. */
    LEAST_AMPERES = 6,
    PERIOD_NS = 1000000,
    BOARD_LOST = 0, /* In place of a pilot state. */
};

/* Duty cycles, in thousandths. */
enum { STEADY_LOW = 0, FIVE_PERCENT = 50, STEADY_HIGH = 1000, UNSET = -1 };

static long long now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* Lines from a descriptor that never blocks. */
struct lines {
    int fd;
    size_t length;
    char text[16384];
};

static void hang_up(struct lines *in) {
    if (in->fd >= 0) close(in->fd);
    in->fd = -1;
    in->length = 0;
}

/* Calls `hear` for each whole line that has come, and returns false if the other side has gone. */
static bool read_lines(struct lines *in, void (*hear)(const char *)) {
    char chunk[4096];
    ssize_t count = read(in->fd, chunk, sizeof chunk);
    for (ssize_t i = 0; i < count; i++) {
        if (chunk[i] == '\n' || chunk[i] == '\r') {
            in->text[in->length] = '\0';
            in->length = 0;
            hear(in->text);
        } else if (in->length < sizeof in->text - 1) {
            in->text[in->length++] = chunk[i];
        }
    }
    return count > 0 || (count < 0 && errno == EAGAIN);
}

/* ---- The board. Each exchange sets the duty cycle and returns the pilot's state, or BOARD_LOST. ---- */

static struct {
    const char *path;
    struct lines in;
    char state;
    long long heard_at;
    int duty;
} serial = {.in.fd = -1};

static void hear_board(const char *line) {
    if (line[0] < 'A' || line[0] > 'F' || line[1]) return;
    serial.state = line[0];
    serial.heard_at = now_ms();
    /* Each report is answered, so a board that has restarted learns its duty cycle again. */
    serial.duty = UNSET;
}

static bool open_serial(void) {
    struct termios settings;
    serial.in.fd = open(serial.path, O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (serial.in.fd < 0 || tcgetattr(serial.in.fd, &settings) < 0) return false;
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    settings.c_cflag |= CLOCAL | CREAD;
    return tcsetattr(serial.in.fd, TCSAFLUSH, &settings) == 0;
}

static char exchange_serial(int duty) {
    if (!((serial.in.fd >= 0 || open_serial()) && read_lines(&serial.in, hear_board))) {
        hang_up(&serial.in);
        serial.state = BOARD_LOST;
    }
    if (now_ms() - serial.heard_at > SERIAL_SILENCE_MS) serial.state = BOARD_LOST;
    if (serial.state && serial.duty != duty && dprintf(serial.in.fd, "PWM %d\n", duty) > 0) serial.duty = duty;
    return serial.state;
}

static struct {
    const char *adc, *pwm;
    double millivolts_per_count, offset_millivolts;
    char last_sample, state;
    int duty;
} iio = {.duty = UNSET};

static bool set_pwm(const char *name, int value) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", iio.pwm, name);
    FILE *file = fopen(path, "w");
    if (!file) return false;
    fprintf(file, "%d\n", value);
    return fclose(file) == 0;
}

static char sample_adc(void) {
    /* Halfway between the levels of IEC 61851-1: 12, 9, 6, 3 and 0 V. */
    static const int least_millivolts[] = {10500, 7500, 4500, 1500};
    long count;
    FILE *file = fopen(iio.adc, "r");
    if (!file) return BOARD_LOST;
    int found = fscanf(file, "%ld", &count);
    fclose(file);
    if (found != 1) return BOARD_LOST;
    for (int level = 0; level < 4; level++) {
        if (count * iio.millivolts_per_count + iio.offset_millivolts >= least_millivolts[level]) return 'A' + level;
    }
    return 'E';
}

static char exchange_iio(int duty) {
    if (iio.duty != duty && set_pwm("period", PERIOD_NS) && set_pwm("duty_cycle", duty * (PERIOD_NS / 1000)) &&
        set_pwm("enable", 1)) {
        iio.duty = duty;
    }
    char sample = iio.duty == duty ? sample_adc() : BOARD_LOST;
    /* A single sample may be noise, or lie on the slope between two levels. */
    if (sample == iio.last_sample) iio.state = sample;
    iio.last_sample = sample;
    return iio.state;
}

/* ---- The connector: the duty cycle, from the pilot and from what the agent says. ---- */

static struct {
    int rating;
    int amperes; /* The least until the agent has told the limit, and unchanged while the agent is away. */
    char pilot;
    enum { WAITING, DIGITAL, BASIC } phase;
    bool is_modem_ready, is_linked;
    long long modem_deadline, step_ends;
} connector = {.rating = 16, .amperes = LEAST_AMPERES, .pilot = 'A'};

static void sense(char state) {
    long long now = now_ms();
    /* Without the board nobody would see the car leave, so it counts as gone. */
    connector.pilot = state == BOARD_LOST ? 'A' : now < connector.step_ends ? 'F' : state;
    if (connector.pilot == 'A' || connector.is_modem_ready || connector.is_linked) {
        connector.modem_deadline = now + MODEM_PATIENCE_MS;
    }
    if (connector.pilot == 'A') {
        connector.phase = WAITING;
        connector.is_linked = false;
    } else if (now > connector.modem_deadline) {
        connector.phase = BASIC;
    } else if (connector.phase == WAITING && connector.is_modem_ready) {
        connector.phase = DIGITAL;
    }
}

static int duty_cycle(void) {
    int amperes = connector.amperes;
    if (now_ms() < connector.step_ends) return STEADY_LOW;
    if (connector.pilot == 'A' || connector.phase == WAITING) return STEADY_HIGH;
    if (connector.phase == DIGITAL) return FIVE_PERCENT;
    if (amperes < LEAST_AMPERES) return STEADY_HIGH;
    /* IEC 61851-1, table A.7, rounded down. */
    return amperes <= 52 ? amperes * 100 / 6 : amperes * 4 + 640;
}

/* ---- The control socket, which is opened again whenever it is lost. ---- */

static struct {
    struct sockaddr_un address;
    struct lines in;
    long long retry_at;
    char told;
} agent = {.address = {AF_UNIX, "/run/evse-agent/control.sock"}, .in.fd = -1};

static bool tell_agent(const char *line) {
    return send(agent.in.fd, line, strlen(line), MSG_NOSIGNAL) == (ssize_t)strlen(line);
}

/* What follows the field's name, or an empty string. */
static const char *after(const char *line, const char *name) {
    const char *found = strstr(line, name);
    return found ? found + strlen(name) : "";
}

static bool is_event(const char *line, const char *name) {
    const char *event = after(line, "\"event\":\"");
    return strncmp(event, name, strlen(name)) == 0 && event[strlen(name)] == '"';
}

static void hear_agent(const char *line) {
    if (strstr(line, "\"ok\":false")) {
        printf("refused: %s\n", line);
    } else if (strstr(line, "\"connectors\":[")) {
        connector.is_modem_ready = strstr(line, "\"key_loaded\":true") && strstr(line, "\"modem_fault\":null");
        connector.is_linked = strstr(line, "\"state\":\"linked\"");
        if (strstr(line, "\"limit\":null")) connector.amperes = connector.rating;
    } else if (is_event(line, "modem_ready") || is_event(line, "key_loaded")) {
        connector.is_modem_ready = true;
    } else if (is_event(line, "modem_fault")) {
        connector.is_modem_ready = false;
    } else if (is_event(line, "limit")) {
        int amperes = atoi(after(line, "\"amperes\":"));
        connector.amperes = amperes < connector.rating ? amperes : connector.rating;
        /* At 5 % the pilot tells no current: pass this to the ISO 15118 stack. */
        printf("the car may draw %d A\n", connector.amperes);
    } else if (is_event(line, "ef_step_requested") && connector.phase == DIGITAL) {
        connector.step_ends = now_ms() + T_STEP_EF_MS;
    } else if (is_event(line, "fallback") && connector.pilot != 'A') {
        connector.phase = BASIC;
    } else if (is_event(line, "link_up")) {
        connector.is_linked = true;
        printf("the link to %.17s is up; start ISO 15118 now\n", after(line, "\"pev_mac\":\""));
    } else if (is_event(line, "link_down")) {
        connector.is_linked = false;
        puts("the link is down; stop ISO 15118");
    } else if (is_event(line, "events_dropped")) {
        tell_agent("{\"command\":\"status\"}\n");
    }
}

static bool connect_agent(void) {
    agent.in.fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    /* Watch first, so that nothing happens unseen between the status and the events. */
    return connect(agent.in.fd, (struct sockaddr *)&agent.address, sizeof agent.address) == 0 &&
           tell_agent("{\"command\":\"watch\"}\n{\"command\":\"status\"}\n");
}

static bool report_pilot(void) {
    char request[64];
    if (agent.told == connector.pilot) return true;
    agent.told = connector.pilot;
    /* With `own`, the agent reports a fault if this program dies. */
    snprintf(request, sizeof request, "{\"command\":\"pilot\",\"state\":\"%c\",\"own\":true}\n", connector.pilot);
    return tell_agent(request);
}

static void exchange_agent(void) {
    if (agent.in.fd < 0 && now_ms() < agent.retry_at) return;
    if ((agent.in.fd >= 0 || connect_agent()) && report_pilot() && read_lines(&agent.in, hear_agent)) return;
    if (agent.told) puts("the agent is gone");
    hang_up(&agent.in);
    agent.told = 0;
    agent.retry_at = now_ms() + RETRY_MS;
    connector.is_modem_ready = false;
}

/* ---- The command line and the loop. ---- */

static void usage(void) {
    fputs("usage: controller [-s SOCKET] [-a AMPERES, 6 to 80] serial TTY\n"
          "       controller [...] iio ADC_RAW_FILE MILLIVOLTS_PER_COUNT OFFSET_MILLIVOLTS PWM_FOLDER\n",
          stderr);
    exit(2);
}

static double number(const char *text) {
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end) usage();
    return value;
}

static void read_arguments(int argc, char **argv) {
    for (int option; (option = getopt(argc, argv, "+s:a:")) != -1;) {
        if (option == 's' && strlen(optarg) < sizeof agent.address.sun_path) {
            strcpy(agent.address.sun_path, optarg);
        } else if (option == 'a' && number(optarg) >= LEAST_AMPERES && number(optarg) <= 80) {
            connector.rating = (int)number(optarg);
        } else {
            usage();
        }
    }
    char **words = argv + optind;
    if (argc - optind == 2 && strcmp(words[0], "serial") == 0) {
        serial.path = words[1];
    } else if (argc - optind == 5 && strcmp(words[0], "iio") == 0) {
        iio.adc = words[1];
        iio.millivolts_per_count = number(words[2]);
        iio.offset_millivolts = number(words[3]);
        iio.pwm = words[4];
    } else {
        usage();
    }
}

int main(int argc, char **argv) {
    char line[64], shown[64] = "";
    read_arguments(argc, argv);
    setvbuf(stdout, NULL, _IOLBF, 0);
    connector.modem_deadline = now_ms() + MODEM_PATIENCE_MS;
    for (;;) {
        char state = serial.path ? exchange_serial(duty_cycle()) : exchange_iio(duty_cycle());
        sense(state);
        exchange_agent();
        snprintf(line, sizeof line, "pilot %c, duty %d/1000", connector.pilot, duty_cycle());
        if (state == BOARD_LOST) strcpy(line, "no word from the board");
        if (strcmp(line, shown) != 0) puts(strcpy(shown, line));
        usleep(TICK_MS * 1000);
    }
}
