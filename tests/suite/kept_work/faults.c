/* Loaded into the program under test, to make the system fail it.
   FAIL_CLOSE: closing a written file whose path holds this text reports a full quota, as NFS does.
   KILL_AT: the process is killed before its nth change to a file or a folder. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

int close(int descriptor) {
    char link[64], path[4096] = "";
    const char *text = getenv("FAIL_CLOSE");
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    int fails = text && readlink(link, path, sizeof path - 1) > 0 && strstr(path, text) &&
                (fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_RDONLY;
    int result = REAL(close)(descriptor);
    return fails ? (errno = EDQUOT, -1) : result;
}

static void count(void) {
    static int changes;
    const char *last = getenv("KILL_AT");
    if (last && __sync_add_and_fetch(&changes, 1) == atoi(last)) raise(SIGKILL);
}

ssize_t write(int descriptor, const void *bytes, size_t length) {
    return count(), REAL(write)(descriptor, bytes, length);
}

int rename(const char *from, const char *to) { return count(), REAL(rename)(from, to); }

int unlink(const char *path) { return count(), REAL(unlink)(path); }

int rmdir(const char *path) { return count(), REAL(rmdir)(path); }
