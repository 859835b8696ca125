from tests.commands.conftest import _empty_folder, archive, otwnet  # noqa: F401 (fixtures)
