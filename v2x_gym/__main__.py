"""`python -m v2x_gym` is the `v2x-gym` command."""

from v2x_gym.cli.app import main

if __name__ == "__main__":
    main()
