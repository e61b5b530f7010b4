"""`python -m varcomp` is the `varcomp` command."""

from .cli import main

main()
