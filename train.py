"""Learn a window and a detector, and compare them with the classical ones. The same as ``otsm train``."""

import sys

from otsm_torch.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
