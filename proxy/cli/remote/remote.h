/* The commands that ask a running crema: top, tail, advice, explain and purge. docs/commands.md describes them. */
#pragma once

#include <stdbool.h>

bool remote_is_command(const char *word);
/* argv[0] is such a word. Returns the exit status. */
int remote_main(int argc, char **argv);
