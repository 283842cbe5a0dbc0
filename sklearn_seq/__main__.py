"""`python -m sklearn_seq` is the `sklearn-seq` command."""

import sys

from sklearn_seq.compare._command import main

if __name__ == "__main__":
    sys.exit(main())
