#include "proxy/base/file.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

bool file_ends_mid_line(int fd, bool assumed)
{
    struct stat status;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return assumed;
    if (status.st_size == 0)
        return false;
    /* The descriptor is only for writing, and the file may have been renamed, or opened by the shell. */
    char path[sizeof "/proc/self/fd/-2147483648"], last;
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    int reader = open(path, O_RDONLY | O_CLOEXEC);
    if (reader < 0)
        return assumed;
    bool is_read = pread(reader, &last, 1, status.st_size - 1) == 1;
    close(reader);
    return is_read ? last != '\n' : assumed;
}
