"""`python -m bulletswarm`."""

import sys

from bulletswarm.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
