from tests.commands.conftest import _empty_folder, archive, no_plots, otwnet  # noqa: F401 (fixtures)
