"""``python -m panelbreaks``."""

import sys

from panelbreaks.command.run import main

if __name__ == "__main__":
    sys.exit(main())
