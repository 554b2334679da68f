"""`python -m survres` is the `survres` command."""

from survres.cli import main

if __name__ == "__main__":
    main()
