/* Files that lines are appended to. */
#pragma once

#include <stdbool.h>

/* Whether the file that `fd` writes to ends within a line. It is `assumed` if that cannot be seen, as in a pipe. */
bool file_ends_mid_line(int fd, bool assumed);
