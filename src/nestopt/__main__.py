"""``python -m nestopt`` is the ``nestopt`` command."""

from nestopt.cli import main

if __name__ == "__main__":
    main()
