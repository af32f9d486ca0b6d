"""`python -m rcoa_nmpc`."""

import sys

from rcoa_nmpc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
