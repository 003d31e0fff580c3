/* `crema simulate`: replays a trace or an access log through the policies and prints their hit ratios. */
#pragma once

/* `argv[0]` is "simulate". Returns the exit status: 0, 1 for a trace that cannot be read, or 2 for bad flags. */
int simulate_main(int argc, char **argv);
