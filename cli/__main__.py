"""`python -m anchorwatch.cli`."""

from .main import main

if __name__ == "__main__":
    main()
