"""`python -m jtite_jax` is `jtite`."""

from jtite_jax.cli.main import main

if __name__ == "__main__":
    main()
