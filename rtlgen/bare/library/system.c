/* The system calls of a machine that has a console, and neither files nor a clock. A program may replace any. */

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/times.h>
#include <unistd.h>

#define REPLACEABLE __attribute__((weak))

static int fail(int reason) {
    errno = reason;
    return -1;
}

REPLACEABLE int isatty(int file) { return file >= 0 && file <= STDERR_FILENO; }

REPLACEABLE ssize_t write(int file, const void *data, size_t size) {
    if (!isatty(file)) return fail(EBADF);
    for (size_t i = 0; i < size; i++) putc(((const char *)data)[i], stdout);
    return size;
}

REPLACEABLE ssize_t read(int file, void *data, size_t size) {
    if (!isatty(file)) return fail(EBADF);
    size_t count = 0;
    for (int character = 0; count < size && character != '\n' && (character = getc(stdin)) != EOF;)
        ((char *)data)[count++] = character;
    return count;
}

REPLACEABLE int open(const char *name, int flags, ...) { return fail(ENOENT); }
REPLACEABLE int unlink(const char *name) { return fail(ENOENT); }
REPLACEABLE int rename(const char *name, const char *new_name) { return fail(ENOENT); }
REPLACEABLE int stat(const char *name, struct stat *status) { return fail(ENOENT); }
REPLACEABLE int fstat(int file, struct stat *status) { return fail(ENOSYS); }
REPLACEABLE int close(int file) { return isatty(file) ? 0 : fail(EBADF); }
REPLACEABLE off_t lseek(int file, off_t offset, int whence) { return fail(ESPIPE); }
REPLACEABLE int gettimeofday(struct timeval *time, void *zone) { return fail(ENOSYS); }
REPLACEABLE clock_t times(struct tms *used) { return fail(ENOSYS); }
REPLACEABLE pid_t getpid(void) { return 1; }
REPLACEABLE int kill(pid_t process, int signal) { _exit(128 + signal); }
