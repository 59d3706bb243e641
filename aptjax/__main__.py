"""`python -m aptjax`."""

from aptjax.cli import main

if __name__ == "__main__":
    main()
