"""`python -m ucjax.run`, which is the same as `ucjax solve`."""

import sys

from ucjax.cli.main import main

if __name__ == "__main__":
    main(["solve", *sys.argv[1:]])
