"""No public name, signature or key changes unnoticed."""

from tests.release.public_interface import LIST, public_interface


def test_the_public_interface_is_the_listed_one():
    """To rewrite the list: python -m tests.release.public_interface

    A line that goes or changes needs an upgrade step in CHANGELOG.md.
    """
    assert public_interface() == LIST.read_text(encoding="utf-8").splitlines()
