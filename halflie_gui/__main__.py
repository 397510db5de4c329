"""`python -m halflie_gui` opens the window."""

import sys

from .launch import main

if __name__ == "__main__":
    sys.exit(main())
