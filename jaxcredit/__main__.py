"""`python -m jaxcredit`."""

from jaxcredit.cli.main import main

main()
