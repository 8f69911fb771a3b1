"""`python -m coughkit`, which is what torchrun starts."""

from coughkit.cli.app import main

if __name__ == "__main__":
    main()
