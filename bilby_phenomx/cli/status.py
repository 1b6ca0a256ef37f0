"""Exit statuses."""

DONE = 0
FAILED = 1  # no result
BAD_INPUT = 2  # argparse uses the same
UNTRUSTED = 3  # a result was written, and failed a check
INTERRUPTED = 130  # bilby's samplers use the same
