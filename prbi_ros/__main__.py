"""`python -m prbi_ros` is the `prbi` command."""

import sys

from prbi_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
