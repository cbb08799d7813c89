"""The command's exit codes."""

OK = 0
BAD_INPUT = 2
NO_SCHEDULE = 3
INTERRUPTED = 130
