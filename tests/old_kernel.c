/* Preloaded, this makes SO_BINDTODEVICE need CAP_NET_RAW, as it does before Linux 5.7. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/capability.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static int has_net_raw(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2];
    return syscall(SYS_capget, &header, sets) == 0 && (sets[0].effective & CAP_TO_MASK(CAP_NET_RAW));
}

int setsockopt(int socket, int level, int name, const void *value, socklen_t length) {
    if (level == SOL_SOCKET && name == SO_BINDTODEVICE && !has_net_raw()) {
        errno = EPERM;
        return -1;
    }
    return syscall(SYS_setsockopt, socket, level, name, value, length);
}
