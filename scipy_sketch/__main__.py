"""``python -m scipy_sketch [MATRIX]``: will this help on my matrix?"""

import sys

from .command.race import main

if __name__ == "__main__":
    sys.exit(main())
