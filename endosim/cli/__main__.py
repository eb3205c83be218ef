"""`python -m endosim.cli` is the `endosim` command."""

from endosim.cli import main

if __name__ == "__main__":
    main()
