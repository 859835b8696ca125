"""The extensions of the documentation site. `python scripts/run.py docs` builds the site itself."""

import re
import runpy

from tests.commands.support import CHECKOUT
from tests.release.public_interface import config_keys

KEYS = CHECKOUT / "scripts" / "docs" / "keys.py"


def test_a_key_keeps_its_written_default_and_its_comment():
    text = "_target_: a.B\nsizes: [1, 2]  # of layers\nmark: '#'\nstop:\n  after: null  # epochs\n"
    assert list(runpy.run_path(str(KEYS))["keys_in"](text, "model.")) == [
        ("model.sizes", "[1, 2]", "of layers"),
        ("model.mark", "'#'", ""),
        ("model.stop.after", "null", "epochs"),
    ]


def test_the_reference_has_every_public_key():
    keys = runpy.run_path(str(KEYS))
    page = [keys["MARK"]]
    keys["insert_reference"](None, "keys", page)
    listed = set(re.findall(r"^\| `([\w.]+)`", page[0], re.M))
    public = [x for line in config_keys() for x in re.findall(r"conf (?:(.*)/)?\w+: (.*)", line)]
    assert len(public) > 100
    for folder, key in public:
        group = folder.removesuffix("_base").replace("/", ".")
        assert f"{group}.{key}".lstrip(".") in listed or key == "_target_"


def test_no_page_has_a_name_that_sphinx_writes_over():
    names = {page.stem for page in (CHECKOUT / "docs").glob("*.md")}
    assert "index" in names and not names & {"search", "genindex", "py-modindex"}
