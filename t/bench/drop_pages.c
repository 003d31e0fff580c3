/* `drop_pages FOLDER` drops the files under that folder from the page cache, and no others. The kernel keeps pages that
 * have yet to be written. With a second argument, it does so again after each pause of that many milliseconds, for as
 * long as its standard input is open. */
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { OPEN_FOLDERS = 16 };

static int drop(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)place;
    int fd = kind == FTW_F && S_ISREG(status->st_mode) ? open(path, O_RDONLY | O_NOATIME) : -1;
    if (fd >= 0) {
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        close(fd);
    }
    return 0;
}

int main(int argc, char **argv)
{
    if (argc != 2 && argc != 3) {
        fputs("usage: drop_pages FOLDER [MILLISECONDS]\n", stderr);
        return 1;
    }
    do {
        if (nftw(argv[1], drop, OPEN_FOLDERS, FTW_PHYS) != 0) {
            perror(argv[1]);
            return 1;
        }
    } while (argc == 3 && poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, (int)strtol(argv[2], NULL, 10)) == 0);
    return 0;
}
